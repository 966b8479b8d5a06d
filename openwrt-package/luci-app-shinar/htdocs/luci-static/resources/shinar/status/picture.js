'use strict';
'require baseclass';
'require shinar.html as html';
'require shinar.status.words as words';

/* The picture is a tree. Its root is this router, each branch is an uplink or a
 * neighbour, and a source prefix labels the branch by which its packets leave
 * for the Internet. It is all text and borders, so it reflows on a phone. */

const { h } = html;
const { hopOf } = words;
const MAX_IDLE_BRANCHES = 6;
const MAX_SOURCES = 6;

function uplinkBranch(uplink) {
	const [ tone, state ] = words.uplinkState(uplink.state);
	return { tone, link: uplink.device, title: _('Uplink %s').format(uplink.name), detail: state, uplink: true };
}

function neighbourBranch(neighbour) {
	const cost = _('cost %s').format(words.cost(neighbour.cost));
	return {
		tone: words.quality(neighbour).tone,
		link: neighbour.interface,
		title: words.hop(neighbour.interface, neighbour.address),
		detail: neighbour.rtt ? `${cost} · ${words.milliseconds(neighbour.rtt)}` : cost
	};
}

/* otherBranch is for a default route by neither an uplink nor a known neighbour. */
function otherBranch(exit) {
	return {
		tone: 'good',
		link: exit.interface,
		title: exit.next_hop ? html.address(exit.next_hop) : _('Default route'),
		detail: exit.origin === 'local' ? _('redistributed') : _('learnt')
	};
}

function branchesOf(status, neighbours) {
	const branches = new Map();
	const branch = (key, fresh) => branches.get(key) ?? branches.set(key, { ...fresh, sources: [] }).get(key);

	for (const uplink of status.uplinks)
		branch(`uplink ${uplink.name}`, uplinkBranch(uplink));
	for (const neighbour of neighbours)
		branch(hopOf(neighbour.interface, neighbour.address), neighbourBranch(neighbour));

	const stranded = { tone: 'bad', title: _('No way out'), detail: _('no working default route'), stranded: true, sources: [] };
	const exits = new Map([
		...status.uplinks.filter(uplink => uplink.state !== 'up').flatMap(uplink => uplink.sources).map(prefix => [ prefix, null ]),
		...status.sources.map(({ prefix, exit }) => [ prefix, exit ])
	]);
	for (const [ prefix, exit ] of exits) {
		if (!exit || exit.type || exit.metric >= words.INFINITY)
			stranded.sources.push(prefix);
		else if (exit.uplink)
			branch(`uplink ${exit.uplink}`, otherBranch(exit)).sources.push(prefix);
		else
			branch(hopOf(exit.interface, exit.neighbour ?? exit.next_hop), otherBranch(exit)).sources.push(prefix);
	}
	return [ ...branches.values(), ...(stranded.sources.length ? [ stranded ] : []) ];
}

function sourceLabel(prefix) {
	const others = prefix.includes(':') ? _('other IPv6 sources') : _('other IPv4 sources');
	return h('span.shinar-chip', words.isPlain(prefix) ? others : html.address(prefix));
}

function node(title, detail) {
	return h('div.shinar-node', h('strong', title), html.aside(detail));
}

function drawBranch({ tone, link, title, detail, sources, stranded }) {
	const hidden = sources.length - MAX_SOURCES;
	return h(`li.shinar-branch.shinar-${tone}`,
		h('div.shinar-wire', { title: link }, h('span', link)),
		node(title, detail),
		sources.length > 0 && h(stranded ? 'div.shinar-exit.shinar-stranded' : 'div.shinar-exit', { 'data-to': _('Internet') },
			h('div', sources.slice(0, MAX_SOURCES).map(sourceLabel), hidden > 0 && html.aside(_('and %d more').format(hidden)))));
}

return baseclass.extend({
	render(status, neighbours) {
		const all = branchesOf(status, neighbours);
		if (all.length === 0)
			return h('p.shinar-empty', _('This router has no neighbour and no uplink yet.'));

		const busy = all.filter(branch => branch.uplink || branch.sources.length);
		const idle = all.filter(branch => !busy.includes(branch));
		const hidden = idle.splice(MAX_IDLE_BRANCHES).length;
		if (hidden)
			idle.push({ tone: 'idle', title: _('and %d more').format(hidden), detail: _('listed below'), sources: [] });

		return h('div.shinar-picture',
			h('div.shinar-root', node(status.host, _('this router'))),
			h('ul', [ ...busy, ...idle ].map(drawBranch)),
			h('div.shinar-internet', _('Internet')));
	}
});
