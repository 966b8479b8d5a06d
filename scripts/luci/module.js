// Loads those of the app's modules that need no browser, as LuCI would.

import { readFileSync } from 'node:fs';

const RESOURCES = new URL('../../openwrt-package/luci-app-shinar/htdocs/luci-static/resources/', import.meta.url);

// requires lists the modules that a source asks for, and what it calls them.
export function requires(source) {
	return [ ...source.matchAll(/^'require (\S+)(?: as (\w+))?';$/gm) ].map(([ , name, alias ]) => ({ name, alias: alias ?? name }));
}

// load returns a module. given holds stand-ins for LuCI's own, by name.
export function load(name, given = {}) {
	const luci = { baseclass: { extend: members => members }, ...given };
	if (name in luci)
		return luci[name];
	const source = readFileSync(new URL(`${name.replaceAll('.', '/')}.js`, RESOURCES), 'utf8');
	const needs = requires(source);
	return new Function('_', ...needs.map(need => need.alias), source)(text => text, ...needs.map(need => load(need.name, given)));
}

// LuCI gives every string this method.
String.prototype.format = function(...values) {
	return this.replace(/%[sd]/g, () => values.shift());
};
