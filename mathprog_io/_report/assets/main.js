// Fills in whichever sections the page has.
"use strict";

if (byId("objectives")) showObjectives();
if (byId("variables")) showVariables();
if (byId("constraints")) showConstraints();
if (byId("changes")) showChanges();
if (byId("runs")) showRunTable();
