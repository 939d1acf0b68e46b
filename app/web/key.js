// The API key: asked for when the service wants one, and kept for as long as the tab is open.

const STORED = "gmdi.key";
const [dialog, input, refused, forget] = ["key-dialog", "key", "key-refused", "forget-key"].map((id) =>
  document.getElementById(id),
);
let asking = null;

export const currentKey = () => sessionStorage.getItem(STORED);

/** Resolves to whether a key was given. Requests that are refused together share one prompt. */
export function askForKey() {
  asking ??= new Promise((resolve) => {
    refused.hidden = !currentKey();
    sessionStorage.removeItem(STORED);
    dialog.returnValue = "";
    dialog.onclose = () => {
      const isGiven = dialog.returnValue === "given";
      if (isGiven) sessionStorage.setItem(STORED, input.value.trim());
      [asking, input.value, forget.hidden] = [null, "", !isGiven];
      resolve(isGiven);
    };
    dialog.showModal();
  });
  return asking;
}

forget.hidden = !currentKey();
forget.addEventListener("click", () => {
  sessionStorage.clear();
  location.reload();
});
