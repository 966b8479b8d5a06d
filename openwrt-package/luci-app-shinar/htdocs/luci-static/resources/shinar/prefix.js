'use strict';
'require baseclass';

/* A prefix is held as a string: its family, '4' or '6', then its bits. So one
 * prefix lies within another if it starts with it, and strings sort as prefixes
 * do. An address is a prefix of full length. */

function binary(number, width) {
	return number.toString(2).padStart(width, '0');
}

function ipv4(text) {
	const octets = text.split('.');
	if (octets.length !== 4 || !octets.every(octet => /^(0|[1-9]\d*)$/.test(octet) && octet < 256))
		return null;
	return octets.map(octet => binary(+octet, 8)).join('');
}

/* groups reads one side of a '::'. Only the last may end in an IPv4 address. */
function groups(text, last) {
	const parts = text ? text.split(':') : [];
	const bits = parts.map((part, i) => {
		if (/^[0-9a-f]{1,4}$/i.test(part))
			return binary(parseInt(part, 16), 16);
		return last && i === parts.length - 1 ? ipv4(part) : null;
	});
	return bits.includes(null) ? null : bits.join('');
}

function ipv6(text) {
	const sides = text.split('::').map((side, i, all) => groups(side, i === all.length - 1));
	if (sides.length > 2 || sides.includes(null))
		return null;
	const missing = 128 - sides.join('').length;
	if (sides.length === 2 ? missing < 16 : missing !== 0)
		return null;
	return sides.join('0'.repeat(missing));
}

const MAPPED = `6${'0'.repeat(80)}${'1'.repeat(16)}`;

/* parse reads a prefix or an address, or returns null. */
function parse(text) {
	const [ , address, length ] = /^([^/]+)(?:\/(0|[1-9]\d*))?$/.exec(text) ?? [ '', '' ];
	const [ family, bits ] = address.includes(':') ? [ '6', ipv6(address) ] : [ '4', ipv4(address) ];
	if (bits === null || length > bits.length)
		return null;
	return (family + bits.slice(0, length)).replace(MAPPED, '4');
}

function isAddress(prefix) {
	return prefix.length === (prefix[0] === '4' ? 33 : 129);
}

return baseclass.extend({
	parse,

	/* parseAddress is parse for an address written without a length. */
	parseAddress(text) {
		return text.includes('/') ? null : parse(text);
	},

	family(prefix) {
		return prefix[0];
	},

	/* within reports whether a prefix lies in any of those written out. */
	within(prefix, ...texts) {
		return texts.some(text => prefix.startsWith(parse(text)));
	},

	/* selects is the rule of `shinar routes`: a prefix selects those inside it,
	 * and an address those that contain it. */
	selects(filter, prefix) {
		return isAddress(filter) ? filter.startsWith(prefix) : prefix.startsWith(filter);
	}
});
