'use strict';
'require baseclass';
'require shinar.html as html';
'require shinar.status.words as words';

/* The drawing of a Homenet house is a grid, read like a wiring diagram. Each
 * router is a vertical line. Each ISP, above the routers, and each link, below
 * them, is a row with a dot on every router that it touches. */

const { h } = html;

/* labelled tells routers apart. Out of the box, each is called OpenWrt. */
function labelled(router, _index, routers) {
	const shared = routers.some(other => other !== router && other.name === router.name);
	return { ...router, label: [ router.name, (shared || !router.name) && router.id ].filter(Boolean).join(' ') };
}

/* columnsOf gives each router its column, this one first. The keys are ids. */
function columnsOf(routers) {
	const order = routers.map(labelled).sort((a, b) => Boolean(b.self) - Boolean(a.self) || L.naturalCompare(a.label, b.label));
	return new Map(order.map((router, index) => [ router.id, { router, column: index + 1 } ]));
}

function prefixLine({ prefix, state }) {
	const [ tone, text ] = words.prefixState(state);
	return h('div', html.state(tone, html.address(prefix)), state !== 'preferred' && [ ' ', html.aside(text) ]);
}

function ispRow(isp) {
	return {
		kind: 'isp',
		title: _('ISP'),
		tone: words.prefixState(isp.state)[0],
		ends: [ { router: isp.router, interface: isp.uplink } ],
		lines: [ prefixLine(isp) ]
	};
}

function linkRow({ kind, ends, prefixes, without }) {
	const lacks = (without ?? []).map(prefix => h('div', html.state('warn', _('no /64 left in %s').format(prefix))));
	return {
		kind,
		title: kind === 'lan' ? _('LAN') : _('Link between routers'),
		tone: lacks.length > 0 ? 'warn' : kind === 'lan' ? 'own' : 'idle',
		ends,
		lines: [ ...prefixes.map(prefixLine), ...lacks ]
	};
}

/* placed adds to a row the columns that it spans. */
function placed(row, columns) {
	const ends = row.ends.filter(end => columns.has(end.router)).map(end => ({ ...end, ...columns.get(end.router) }));
	const spanned = ends.map(end => end.column);
	return { ...row, ends, first: Math.min(...spanned), last: Math.max(...spanned) };
}

function at(row, column) {
	return { style: `grid-row: ${row}; grid-column: ${column}` };
}

function drawRow({ kind, title, tone, ends, lines, first, last }, row) {
	const routers = [ ...new Set(ends.map(end => end.router.label)) ].join(', ');
	return h(`div.shinar-row.shinar-${kind}.shinar-${tone}`,
		h('div.shinar-leader', at(row, `${last} / -2`)),
		last > first && h('div.shinar-cable', at(row, `${first} / ${last + 1}`)),
		ends.map(end => h('div.shinar-end', { ...at(row, end.column), title: end.interface }, h('span', end.interface))),
		h('div.shinar-node', at(row, '-2'), h('div', h('strong', title), ' ', html.aside(routers)), lines));
}

function drawRouter({ router, column }, row, rows) {
	return [
		h('div.shinar-spine', at(`1 / ${rows + 1}`, column)),
		h(`div.shinar-node.shinar-router.shinar-${router.self ? 'own' : 'idle'}`,
			{ ...at(row, column), title: [ router.id, router.software ].filter(Boolean).join(' ') },
			h('strong', router.label), router.self && html.aside(_('this router')))
	];
}

return baseclass.extend({
	render(house) {
		const columns = columnsOf(house.routers);
		const arrange = rows => rows.map(row => placed(row, columns)).filter(row => row.ends.length > 0)
			.sort((a, b) => (a.kind === 'lan') - (b.kind === 'lan') || a.first - b.first || a.last - b.last);
		const isps = arrange(house.delegated.filter(({ kind }) => kind === 'isp').map(ispRow));
		const links = arrange(house.links.map(linkRow));
		const ulas = house.delegated.filter(({ kind }) => kind === 'ula');
		const middle = isps.length + 1;

		return h('div.shinar-house', { style: `--routers: ${columns.size}` },
			[ ...columns.values() ].map(router => drawRouter(router, middle, middle + links.length)),
			isps.map((isp, index) => drawRow(isp, index + 1)),
			h('div.shinar-ula', at(middle, '-2'), isps.length === 0 && h('div', html.aside(_('No ISP has delegated a prefix.'))),
				ulas.map(ula => h('div', html.aside(_('Inside the house:')), ' ', html.address(ula.prefix)))),
			links.map((link, index) => drawRow(link, middle + index + 1)));
	}
});
