'use strict';
'require baseclass';
'require shinar.settings.syntax as syntax';

/* The options of each type of section, in the order of the form. A test holds
 * name, kind, list, default, choices, min and max to the daemon's own schema.
 *
 *   common    on the first tab, not the advanced one
 *   column    shown in the section's table too
 *   hint      the placeholder of an option that has no fixed default
 *   names     words that stand for numbers
 *   suggest   values to offer besides free text
 *   check     a test beyond that of its kind
 *   unique    no two sections may share a value
 *   chains    the types of filter that it means something in */

const MAX_COUNT = 2147483647;

const flag = { kind: 'bool', default: 'false' };
const automatic = { kind: 'choice', default: 'auto', choices: { auto: _('Automatic'), true: _('On'), false: _('Off') } };
const port = { kind: 'integer', min: 1, max: 65535 };
const length = { kind: 'integer', min: 0, max: 128, hint: _('any') };

const ignore = { name: 'ignore', ...flag, common: true, column: true,
	title: _('Enabled'), help: _('Untick to switch this entry off without deleting it.') };

const general = [
	{ name: 'router_id', kind: 'router-id', hint: _('automatic'), common: true,
		title: _('Router-id'), help: _('Eight octets or a MAC address. No other router may have the same.') },
	{ name: 'link_detect', ...flag, default: 'true', common: true,
		title: _('Watch the carrier'), help: _('Give up a link as soon as its cable is pulled.') },
	{ name: 'ipv6_subtrees', ...automatic, common: true,
		choices: { auto: _('Automatic'), true: _('Kernel subtrees'), false: _('Rule tables') },
		title: _('IPv6 forwarding'), help: _('How routes with a source enter the kernel. IPv4 always takes rule tables.') },
	{ name: 'ubus_bindings', ...flag, common: true,
		title: _('Stand in for babeld'), help: _('Serve the ubus object babeld too, for tools that expect it.') },
	{ name: 'debug', kind: 'integer', min: 0, max: 255, default: '0', common: true,
		title: _('Debug level'), help: _('Above 0, the system log gets every detail.') },

	{ name: 'random_id', ...flag,
		title: _('Random router-id'), help: _('Pick the router-id at random.') },
	{ name: 'protocol_port', ...port, default: '6696',
		title: _('UDP port'), help: _('Every router on a link must use the same.') },
	{ name: 'protocol_group', kind: 'address', default: 'ff02::1:6', check: syntax.multicast,
		title: _('Multicast group'), help: _('Every router on a link must use the same.') },
	{ name: 'smoothing_half_life', kind: 'seconds', min: 0, max: 3600, default: '4',
		title: _('Smoothing half-life'), help: _('Seconds. The longer, the slower the switch to a slightly better route.') },
	{ name: 'shutdown_delay_ms', kind: 'milliseconds', min: 0, max: 65535, default: '0',
		title: _('Shutdown delay'), help: _('Milliseconds to keep forwarding after retracting all routes.') },
	{ name: 'state_file', kind: 'path', default: '/var/run/shinar.state',
		title: _('State file'), help: _('Where state is kept across restarts.') },
	{ name: 'first_rule_priority', kind: 'integer', min: 1, max: 32500, default: '5000',
		title: _('First rule priority'), help: _('Where shinar’s routing rules start. Keep clear of mwan3 and pbr.') },
	{ name: 'first_table_number', kind: 'integer', min: 1, max: MAX_COUNT, default: '5000',
		title: _('First table'), help: _('The first of the tables that hold one source prefix each.') },
	{ name: 'kernel_priority', kind: 'integer', min: 0, max: MAX_COUNT, default: '0',
		title: _('Kernel metric'), help: _('The metric of the routes that shinar installs.') },
	{ name: 'reflect_kernel_metric', ...flag,
		title: _('Reflect the metric'), help: _('Add each route’s Babel metric to its kernel metric.') },
	{ name: 'export_table', ...syntax.TABLE, default: '254',
		title: _('Export table'), help: _('The table that receives learnt routes. 254 is the main one.') },
	{ name: 'import_table', ...syntax.TABLE, list: true, default: '254',
		title: _('Import tables'), help: _('The tables whose routes can be redistributed.') },
	{ name: 'skip_kernel_setup', ...flag,
		title: _('Leave sysctls alone'), help: _('Forwarding, redirects and rp_filter are then yours to set.') },
	{ name: 'max_routes', kind: 'integer', min: 0, max: MAX_COUNT, default: '0',
		title: _('Route limit'), help: _('The most routes to hold. 0 follows the router’s memory.') },
	{ name: 'max_source_prefixes', kind: 'integer', min: 1, max: 65535, default: '256',
		title: _('Source prefix limit'), help: _('The most distinct source prefixes.') },
	{ name: 'max_disambiguation_entries', kind: 'integer', min: 0, max: MAX_COUNT, default: '0',
		title: _('Disambiguation limit'), help: _('The most extra kernel entries. 0 follows the router’s memory.') },
	{ name: 'max_neighbours', kind: 'integer', min: 1, max: 65535, default: '256',
		title: _('Neighbour limit'), help: _('The most neighbours on one interface.') },
	{ name: 'local_port', ...port, hint: _('off'),
		title: _('Monitoring port'), help: _('Serve babeld’s monitoring protocol on this loopback port.') },
	{ name: 'local_port_readwrite', ...port, hint: _('off'),
		title: _('Writable monitoring port'), help: _('The same, and any local user may add and remove interfaces.') },
	{ name: 'local_path', kind: 'path', hint: _('off'), check: syntax.socket,
		title: _('Monitoring socket'), help: _('Serve babeld’s monitoring protocol on this Unix socket.') },
	{ name: 'local_path_readwrite', kind: 'path', hint: _('off'), check: syntax.socket,
		title: _('Writable monitoring socket'), help: _('The same, and its clients may add and remove interfaces.') }
];

const link = [
	{ name: 'ifname', kind: 'interface', list: true, common: true, column: true, hint: _('Defaults for all interfaces'),
		title: _('Networks'), help: _('Networks, devices, or patterns such as wg*. With none, this entry sets defaults.') },
	{ name: 'passive', ...flag, common: true, column: true,
		title: _('Passive'), help: _('Speak no Babel here. For a network with hosts but no other router.') },
	{ name: 'announce', ...flag, common: true, column: true,
		title: _('Announce'), help: _('Tell the other routers about this network’s prefixes.') },
	{ name: 'assign', ...flag, common: true, column: true,
		title: _('Assign'), help: _('Give this network a /64 from each ISP of the house. It needs Homenet.') },
	{ name: 'type', kind: 'choice', default: 'auto', common: true, column: true,
		choices: { auto: _('Automatic'), wired: _('Wired'), wireless: _('Wireless'), tunnel: _('Tunnel') },
		title: _('Type'), help: _('A wireless link costs more as it loses packets, and a tunnel as it gets slower.') },
	{ name: 'key', kind: 'text', list: true, most: 8, common: true, column: true, hint: _('none'),
		title: _('Keys'), help: _('Listen only to routers that have one of these. Make them on the Keys tab.') },
	ignore,

	{ name: 'deprecate', ...flag, default: 'true',
		title: _('Move hosts'), help: _('Tell the hosts to stop using the prefix of an ISP that has failed.') },
	{ name: 'rxcost', kind: 'integer', min: 1, max: 65535, hint: _('96, or 256 if wireless'),
		title: _('Cost'), help: _('The higher, the less the neighbours send this way.') },
	{ name: 'hello_interval', kind: 'seconds', min: 0.01, max: 655.35, default: '4',
		title: _('Hello interval'), help: _('Seconds. The shorter, the sooner a silent failure is noticed.') },
	{ name: 'update_interval', kind: 'seconds', min: 0.01, max: 655.35, hint: _('4 × Hello interval'),
		title: _('Update interval'), help: _('Seconds between full dumps. Changes are sent at once regardless.') },
	{ name: 'fast_probe', ...flag,
		title: _('Fast probing'), help: _('Probe the neighbours that carry traffic, to notice a failure before Hellos can.') },
	{ name: 'probe_interval', kind: 'seconds', min: 0.01, max: 60, default: '0.1',
		title: _('Probe interval'), help: _('Seconds between those probes.') },
	{ name: 'link_quality', ...automatic,
		title: _('Measure loss'), help: _('Raise the cost with packet loss. Automatic means on wireless links.') },
	{ name: 'split_horizon', ...automatic,
		title: _('Split horizon'), help: _('Do not announce a route where it came from. Automatic means on wired links.') },
	{ name: 'enable_timestamps', ...automatic,
		title: _('Measure delay'), help: _('Measure the round-trip time, if both ends do. Automatic means on tunnels.') },
	{ name: 'max_rtt_penalty', kind: 'integer', min: 0, max: 65535, hint: _('0, or 96 on a tunnel'),
		title: _('Delay penalty'), help: _('The most that delay adds to the cost.') },
	{ name: 'rtt_min', kind: 'milliseconds', min: 0, max: 180000, default: '10',
		title: _('Least delay'), help: _('Milliseconds of round trip above which the cost rises.') },
	{ name: 'rtt_max', kind: 'milliseconds', min: 0.001, max: 180000, default: '120',
		title: _('Greatest delay'), help: _('Milliseconds of round trip at which it stops rising.') },
	{ name: 'rtt_decay', kind: 'integer', min: 1, max: 256, default: '42',
		title: _('Delay decay'), help: _('The weight of each new sample, in 256ths.') },
	{ name: 'unicast', ...flag,
		title: _('Unicast'), help: _('Send to each neighbour in turn, where multicast is slow or lossy.') },
	{ name: 'probe_mtu', ...flag,
		title: _('Probe the MTU'), help: _('Pad Hellos, so that a link that drops large packets is not used.') },
	{ name: 'v4_via_v6', ...automatic,
		title: _('IPv4 via IPv6'), help: _('Route IPv4 over a link with no IPv4 address. Automatic means if the kernel can.') },
	{ name: 'accept_bad_signatures', ...flag,
		title: _('Accept bad signatures'), help: _('Sign, but listen to anyone. Only while you bring a first key into use.') },
	{ name: 'rfc6126_compatible', ...flag,
		title: _('RFC 6126 routers'), help: _('Send nothing that they would misread, and so no route with a source.') },
	{ name: 'source_format', kind: 'choice', default: 'rfc9079', choices: { rfc9079: _('Standard (RFC 9079)'), legacy: _('babeld 1.6 to 1.8') },
		title: _('Source format'), help: _('How routes with a source are written in packets.') }
];

const uplink = [
	{ name: 'ifname', kind: 'interface', required: true, unique: true, check: syntax.oneLink, common: true, column: true,
		title: _('Network'), help: _('The link to the ISP, such as wan. That covers wan6 too, if they are one device.') },
	{ name: 'check', kind: 'address', list: true, check: syntax.beyondLink, common: true, column: true, hint: _('none'),
		title: _('Hosts to ping'), help: _('Use the uplink only while one of these hosts on the Internet answers.') },
	{ name: 'source', kind: 'prefix', list: true, common: true, column: true, hint: _('as delegated'),
		title: _('Source prefixes'), help: _('For a default route that has none, as in IPv4: the sources that leave this way.') },
	ignore,

	{ name: 'check_interval', kind: 'seconds', min: 0.1, max: 60, default: '1',
		title: _('Ping interval'), help: _('Seconds. The shorter, the sooner a failed ISP is noticed.') },
	{ name: 'metric', kind: 'integer', min: 0, max: 65534, default: '0',
		title: _('Metric'), help: _('Raise it to make this uplink the backup of another for the same sources.') }
];

const homenet = [
	{ name: 'enabled', ...flag, common: true,
		title: _('Homenet'), help: _('Share the ISPs’ prefixes with the other routers of the house, by HNCP.') },
	ignore
];

const filter = [
	{ name: 'type', kind: 'choice', required: true, common: true, column: true,
		choices: { in: _('Routes heard (in)'), out: _('Routes sent (out)'), redistribute: _('Own routes (redistribute)'), install: _('Routes used (install)') },
		title: _('Applies to'), help: _('Each kind of filter forms a chain of its own.') },
	{ name: 'ip', kind: 'prefix', hint: _('any'), check: syntax.oneFamily, common: true,
		title: _('Destination within'), help: _('Match destinations inside this prefix. ::/0 is all of IPv6.') },
	{ name: 'src_ip', kind: 'prefix', hint: _('any'), check: syntax.oneFamily, common: true,
		title: _('Source within'), help: _('Match source prefixes inside this one.') },
	{ name: 'if', kind: 'interface', hint: _('any'), common: true,
		title: _('Network'), help: _('Match routes heard, sent or forwarded on this link.') },
	{ name: 'local', ...flag, chains: [ 'redistribute' ], common: true,
		title: _('Own addresses'), help: _('Match this router’s addresses instead of its kernel routes.') },
	{ name: 'proto', kind: 'integer', min: 0, max: 255, hint: _('any but boot'), chains: [ 'redistribute' ], common: true,
		names: [ 'kernel', 'boot', 'static', 'ra', 'dhcp', 'bird', 'zebra', 'bgp', 'ospf' ],
		title: _('Kernel protocol'), help: _('Match routes of this origin. Those set up in OpenWrt are static.') },
	{ name: 'action', kind: 'text', default: 'allow', suggest: [ 'allow', 'deny', 'metric 128' ], check: syntax.action, common: true, column: true,
		title: _('Action'), help: _('allow, deny, or any of: metric N, src-prefix PREFIX, table N, pref-src ADDRESS.') },
	ignore,

	{ name: 'eq', ...length, title: _('Destination length'), help: _('Match exactly this prefix length. 0 is the default route.') },
	{ name: 'ge', ...length, title: _('Destination length from'), help: _('Match this prefix length or more.') },
	{ name: 'le', ...length, title: _('Destination length up to'), help: _('Match this prefix length or less.') },
	{ name: 'src_eq', ...length, title: _('Source length'), help: _('Match exactly this prefix length. 0 is a route for any source.') },
	{ name: 'src_ge', ...length, title: _('Source length from'), help: _('Match this prefix length or more.') },
	{ name: 'src_le', ...length, title: _('Source length up to'), help: _('Match this prefix length or less.') },
	{ name: 'neigh', kind: 'address', hint: _('any'), chains: [ 'in' ],
		title: _('Neighbour'), help: _('Match routes heard from this link-local address.') },
	{ name: 'id', kind: 'router-id', hint: _('any'), chains: [ 'in', 'out', 'install' ],
		title: _('Router-id'), help: _('Match routes that start at this router.') }
];

const key = [
	{ name: 'id', kind: 'text', required: true, unique: true, check: syntax.oneWord, common: true, column: true,
		title: _('Name'), help: _('How interfaces refer to the key. It is never sent.') },
	{ name: 'type', kind: 'choice', default: 'hmac-sha256', choices: { 'hmac-sha256': 'HMAC-SHA256', blake2s128: 'BLAKE2s' },
		check: syntax.keyLength, common: true, column: true,
		title: _('Algorithm'), help: _('Every router on the link must use the same.') },
	{ name: 'value', kind: 'hex', required: true, check: syntax.keyLength, common: true,
		title: _('Secret'), help: _('In hexadecimal. Generate it on one router, and copy it to the others.') },
	ignore
];

return baseclass.extend({ sections: { general, interface: link, uplink, homenet, filter, key } });
