export function signalView() {}
