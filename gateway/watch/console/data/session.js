// Trades the token for a cookie that scripts cannot read. The token itself is never kept.

import { act, request, url } from "./api.js";

export function signIn() {
  const dialog = document.getElementById("sign-in");
  const form = dialog.querySelector("form");
  const problem = form.querySelector("[role=alert]");
  dialog.onclose = () => dialog.showModal();
  dialog.showModal();
  return new Promise((resolve) => {
    form.onsubmit = async (event) => {
      event.preventDefault();
      const token = form.elements.token.value.trim();
      try {
        await request("POST", url`session`, null, { Authorization: `Bearer ${token}` });
      } catch (error) {
        problem.textContent = error.status === 401 ? "That is not the token." : error.message;
        return;
      }
      problem.textContent = "";
      form.reset();
      dialog.onclose = null;
      dialog.close();
      resolve();
    };
  });
}

export async function signOut() {
  if (await act("DELETE", url`session`)) location.reload();
}
