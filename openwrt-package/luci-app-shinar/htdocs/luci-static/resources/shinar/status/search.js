'use strict';
'require baseclass';
'require shinar.prefix as prefix';

/* Sorting and searching routes. A row is a route with its prefixes parsed and
 * its text joined, once, so that a search of thousands keeps up with typing. */

function compare(a, b) {
	return a < b ? -1 : a > b ? 1 : 0;
}

return baseclass.extend({
	/* index makes rows in the order of `shinar routes`. label gives the words
	 * that are shown for a route's state and neighbour. */
	index(routes, label) {
		return routes.map(route => ({
			route,
			destination: prefix.parse(route.destination),
			source: prefix.parse(route.source),
			text: [ route.destination, route.source, route.next_hop, route.interface, route.router_id, route.type, label(route) ]
				.join(' ').toLowerCase()
		})).sort((a, b) => compare(a.destination, b.destination) || compare(a.source, b.source) ||
			b.route.selected - a.route.selected || a.route.metric - b.route.metric ||
			compare(a.route.interface, b.route.interface));
	},

	/* parse reads a search. A prefix or an address is held against destinations,
	 * or after 'from' against sources. Any other word is sought in the row's text,
	 * as is a link-local address, which can only be a next hop. */
	parse(text) {
		const query = { destination: '', source: '', words: [] };
		let field = 'destination';
		for (const word of text.toLowerCase().match(/\S+/g) ?? []) {
			const parsed = prefix.parse(word);
			if (word === 'from')
				field = 'source';
			else if (parsed && !query[field] && !prefix.within(parsed, 'fe80::/10'))
				query[field] = word;
			else
				query.words.push(word);
		}
		return query;
	},

	filter(rows, query) {
		const destination = prefix.parse(query.destination), source = prefix.parse(query.source);
		return rows.filter(row =>
			(!destination || prefix.selects(destination, row.destination)) &&
			(!source || prefix.selects(source, row.source)) &&
			query.words.every(word => row.text.includes(word)));
	}
});
