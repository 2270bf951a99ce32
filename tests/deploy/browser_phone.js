// A SIP phone over WebSocket and WebRTC, just large enough for one call with Opus. It says one tone.

const token = () => Math.random().toString(36).slice(2);
const header = (message, name) => [...message.matchAll(new RegExp(`^${name}: *(.*)$`, "gim"))].map((found) => found[1].trim());

window.phone = {
  received: [],

  async call(url, location, hertz) {
    const audio = new AudioContext();
    const voice = new OscillatorNode(audio, { frequency: hertz });
    const microphone = audio.createMediaStreamDestination();
    voice.connect(new GainNode(audio, { gain: 0.2 })).connect(microphone);
    voice.start();
    this.ear = new AnalyserNode(audio, { fftSize: 8192, smoothingTimeConstant: 0 });

    this.peer = new RTCPeerConnection();
    this.line = this.peer.addTransceiver(microphone.stream.getAudioTracks()[0]);
    const wanted = (codec) => /opus|telephone-event/.test(codec.mimeType);
    this.line.setCodecPreferences(RTCRtpReceiver.getCapabilities("audio").codecs.filter(wanted));
    this.peer.ontrack = ({ track }) => {
      // Chromium decodes a track only while an element plays it.
      this.speaker = Object.assign(new Audio(), { srcObject: new MediaStream([track]), autoplay: true });
      audio.createMediaStreamSource(this.speaker.srcObject).connect(this.ear);
    };
    // With no candidates in the offer, rtpengine learns our address from our checks.
    const offer = await this.peer.createOffer();
    await this.peer.setLocalDescription(offer);

    this.socket = new WebSocket(url, "sip");
    await new Promise((resolve, reject) => Object.assign(this.socket, { onopen: resolve, onerror: reject }));
    this.dialog = [`From: <sip:+19195550100@browser.invalid>;tag=${token()}`, `Call-ID: ${token()}`];
    const parts = [
      `Content-Type: application/sdp\r\n\r\n${offer.sdp}`,
      `Content-Type: application/pidf+xml\r\nContent-ID: <here@browser.invalid>\r\n\r\n${location}`,
    ];
    const body = `${parts.map((part) => `--part\r\n${part}\r\n`).join("")}--part--\r\n`;
    const headers = ["To: <urn:service:sos>", "Geolocation: <cid:here@browser.invalid>"];
    return new Promise((resolve) => {
      this.socket.onmessage = ({ data }) => this.take(data, resolve);
      this.send("INVITE", "urn:service:sos", [...headers, "Content-Type: multipart/mixed;boundary=part"], body);
    });
  },

  async take(message, settle) {
    this.received.push(message);
    const status = Number(message.match(/^SIP\/2\.0 (\d+)/)?.[1]);
    if (message.startsWith("BYE")) {
      const copied = ["Via", "From", "To", "Call-ID", "CSeq"].flatMap((name) => header(message, name).map((value) => `${name}: ${value}`));
      this.socket.send(["SIP/2.0 200 OK", ...copied, "Content-Length: 0", "", ""].join("\r\n"));
    } else if (status === 200 && !this.answered) {
      this.answered = true;
      const routes = header(message, "Record-Route").reverse().map((route) => `Route: ${route}`);
      this.send("ACK", header(message, "Contact")[0].match(/<(.*)>/)[1], [`To: ${header(message, "To")[0]}`, ...routes]);
      const sdp = message.slice(message.indexOf("\r\n\r\n") + 4);
      settle(this.peer.setRemoteDescription({ type: "answer", sdp }).then(() => status));
    } else if (status >= 300) {
      settle(status);
    }
  },

  send(method, uri, headers, body = "") {
    const own = [`Via: SIP/2.0/WSS browser.invalid;branch=z9hG4bK${token()}`, "Max-Forwards: 70", `CSeq: 1 ${method}`];
    const contact = "Contact: <sip:caller@browser.invalid;transport=ws>";
    const length = `Content-Length: ${new Blob([body]).size}`;
    this.socket.send([`${method} ${uri} SIP/2.0`, ...own, ...this.dialog, contact, ...headers, length, "", body].join("\r\n"));
  },

  // The loudest frequency, to 50 Hz, or 0 in silence.
  hears() {
    const levels = new Float32Array(this.ear.frequencyBinCount);
    this.ear.getFloatFrequencyData(levels);
    const peak = Math.max(...levels);
    const hertz = (levels.indexOf(peak) * this.ear.context.sampleRate) / this.ear.fftSize;
    return peak > -50 ? 50 * Math.round(hertz / 50) : 0;
  },

  async agreed() {
    const stats = [...(await this.peer.getStats()).values()];
    const of = (type) => stats.find((each) => each.type === type);
    const codec = (way) => stats.find((each) => each.id === of(way).codecId).mimeType;
    return [codec("outbound-rtp"), codec("inbound-rtp"), of("transport").dtlsState];
  },
};
