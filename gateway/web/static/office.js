// Small comforts of the billing pages and the portal. Every page also works without them.
"use strict";

const tariff = document.querySelector("select[name=tariff]");
function showTerms() {
  for (const terms of document.querySelectorAll("[data-terms]")) terms.hidden = terms.dataset.terms !== tariff.value;
}
if (tariff) {
  tariff.addEventListener("change", showTerms);
  showTerms();
}

// The QR code on a customer's letter has the code after the #, which reaches no server.
const code = document.querySelector("input[name=code]");
function takeCode() {
  if (!code || !location.hash) return;
  code.value = location.hash.slice(1);
  history.replaceState(null, "", location.pathname);
}
addEventListener("hashchange", takeCode);
takeCode();
