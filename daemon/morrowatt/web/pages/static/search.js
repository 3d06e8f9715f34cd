// Searches as you type, by fetching what the form would. The form works without this.
const field = document.querySelector("input[name=q]");
let timer;

async function search() {
  const query = field.value;
  const given = [...new FormData(field.form)].filter(([, value]) => value);
  const address = given.length ? `?${new URLSearchParams(given)}` : location.pathname;
  const answer = await fetch(address).catch(() => null);
  const page = new DOMParser().parseFromString(answer?.ok ? await answer.text() : "", "text/html");
  if (query !== field.value || !page.getElementById("results")) return;
  document.getElementById("count").textContent = page.getElementById("count").textContent;
  for (const id of ["states", "results"]) {
    document.getElementById(id).replaceWith(page.getElementById(id));
  }
  history.replaceState(null, "", address);
}

field?.addEventListener("input", () => {
  clearTimeout(timer);
  timer = setTimeout(search, 150);
});
