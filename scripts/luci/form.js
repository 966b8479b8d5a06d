// Usage: node form.js <CASES
//
// Prints the settings form's options, and its objection to each of the cases,
// for the tests that hold the form to the daemon's configuration.

import { readFileSync } from 'node:fs';
import { load } from './module.js';

const { sections } = load('shinar.settings.options');
const syntax = load('shinar.settings.syntax');

const options = Object.entries(sections).flatMap(([ section, specs ]) =>
	specs.map(spec => ({ ...spec, section, choices: spec.choices && Object.keys(spec.choices) })));

const objections = JSON.parse(readFileSync(0)).map(({ section, name, value, others }) =>
	syntax.check(value, sections[section].find(spec => spec.name === name), other => others?.[other] ?? '') ?? '');

console.log(JSON.stringify({ options, objections }));
