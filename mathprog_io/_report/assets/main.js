// Fills in whichever sections the page has.
"use strict";

if (byId("objectives")) showObjectives();
const mostChanged = byId("changes") ? showChanges() : [];
if (byId("variables")) showVariables([...report.opening, ...mostChanged]);
if (byId("constraints")) showLimits();
if (byId("runs")) showRunTable();
offerDigits();
preparePrinting();
