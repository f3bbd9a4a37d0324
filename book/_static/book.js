// On a phone the contents cover the page, so close them once a section has been chosen.
document.addEventListener("click", event => {
  if (event.target.closest("#pst-page-toc-nav a")) {
    document.getElementById("pst-secondary-sidebar-modal")?.close();
  }
});
