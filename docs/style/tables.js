// Say so above any table that is too wide to be seen whole.
document.addEventListener("DOMContentLoaded", () => {
  for (const wrapper of document.querySelectorAll(".table-wrapper")) {
    const hint = document.createElement("p");
    hint.className = "scroll-hint";
    hint.textContent = "Scroll the table sideways for more →";
    wrapper.before(hint);
    new ResizeObserver(() => {
      hint.hidden = wrapper.scrollWidth <= wrapper.clientWidth + 1;
    }).observe(wrapper);
  }
});
