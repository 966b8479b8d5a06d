'use strict';
'require form';
'require rpc';
'require uci';
'require ui';
'require view';
'require shinar.html as html';
'require shinar.settings.fields as fields';
'require shinar.settings.file as file';
'require shinar.settings.options as options';

const { h } = html;
const exec = rpc.declare({ object: 'file', method: 'exec', params: [ 'command', 'params' ], reject: true });

/* addOptions fills a section with its type's options, and returns their widgets
 * by name. before is called ahead of each. */
function addOptions(section, before) {
	const specs = options.sections[section.sectiontype];
	section.anonymous = section.hidetitle = true;
	if (specs.some(spec => !spec.common)) {
		section.tab('common', _('Common'));
		section.tab('advanced', _('Advanced'));
	}
	return Object.fromEntries(specs.map(spec => {
		before?.(spec);
		return [ spec.name, fields.add(section, spec) ];
	}));
}

function addTable(map, type, { title, help, one, add, empty }) {
	return Object.assign(map.section(form.GridSection, type, title, help), {
		addremove: true,
		nodescriptions: true,
		modaltitle: one,
		addbtntitle: add,
		renderSectionPlaceholder: () => h('em', empty)
	});
}

function addInterfaces(map) {
	addOptions(addTable(map, 'interface', {
		title: _('Interfaces'), one: _('Interface'), add: _('Add interface'), empty: _('Babel runs on no interface yet.'),
		help: _('Add each network that has other routers on it. Announce each that has hosts, and make it passive if it has only hosts.')
	}));
}

function addUplinks(map) {
	addOptions(addTable(map, 'uplink', {
		title: _('Uplinks'), one: _('Uplink'), add: _('Add uplink'), empty: _('This router offers no way to the Internet.'),
		help: _('Add each link to an ISP. While it works, the other routers send it the packets whose source that ISP owns.')
	}));
}

/* The file needs no homenet section, so the form shows a stand-in for one, and
 * adds the real one only when its box is ticked. */
function addHomenet(map) {
	const standIn = 'homenet';
	const section = map.section(form.TypedSection, 'homenet', _('Homenet'),
		_('Give every LAN in the house a prefix from every ISP. Tick this on each router. Then tick Assign for each LAN under Interfaces.'));
	section.anonymous = section.hidetitle = true;
	section.cfgsections = () => [ file.enabled('homenet').at(-1)?.['.name'] ?? standIn ];
	fields.add(section, options.sections.homenet.find(spec => spec.name === 'enabled')).write = (id, value) => {
		uci.set(file.CONFIG, uci.get(file.CONFIG, id) ? id : uci.add(file.CONFIG, 'homenet'), 'enabled', value);
	};
}

/* selectors writes what a filter matches, in the words of the file. */
function selectors(id) {
	const terms = options.sections.filter
		.filter(spec => !spec.column)
		.map(spec => [ spec, file.read(id, spec) ])
		.filter(([ spec, value ]) => value && value !== spec.default)
		.map(([ spec, value ]) => spec.kind === 'bool' ? spec.title : [ html.aside(spec.title), ' ', value ]);
	return terms.length ? h('div', terms.map(term => h('div', term))) : html.aside(_('any'));
}

function addFilters(map) {
	const section = addTable(map, 'filter', {
		title: _('Filters'), one: _('Filter'), add: _('Add filter'), empty: _('There are no filters.'),
		help: _('Most networks need no more filters. A route is tried against them from the top, and the first that matches decides.')
	});
	section.sortable = true;
	section.handleSort = () => {}; // a click on a heading would reorder the filters themselves

	const widgets = addOptions(section, spec => {
		if (spec.name === 'action')
			Object.assign(section.taboption('common', form.DummyValue, '_matches', _('Matches')), { modalonly: false, textvalue: selectors });
	});

	// A selector that its chain has no use for is hidden, unless it is set.
	for (const widget of Object.values(widgets).filter(({ spec }) => spec.chains))
		widget.checkDepends = function(id) {
			return this.spec.chains.includes(this.other(id, 'type')) || ![ '', 'false' ].includes(this.other(id, this.option));
		};
}

/* The daemon refuses a file in which an interface names a missing key. */
function addKeys(map) {
	const inUse = _('An interface uses this key. Take it off the interface first.');
	const section = addTable(map, 'key', {
		title: _('Keys'), one: _('Key'), add: _('Add key'), empty: _('There are no keys.'),
		help: _('Without a key, anyone on a Babel link can inject routes. Add one here, then choose it on the interface.')
	});
	section.handleRemove = function(id, event) {
		if (!file.keyInUse(id))
			return form.GridSection.prototype.handleRemove.call(this, id, event);
		return ui.showModal(_('Key in use'), [ h('p', inUse), h('div.right', h('button.cbi-button', { click: ui.hideModal }, _('Dismiss'))) ]);
	};

	const widgets = addOptions(section);
	widgets.ignore.validate = function(id) {
		return this.formvalue(id) === 'true' && this.cfgvalue(id) !== 'true' && file.keyInUse(id) ? inUse : true;
	};
	widgets.id.write = function(id, name) {
		if (file.keyInUse(id))
			file.renameKey(this.cfgvalue(id), name.trim());
		uci.set(file.CONFIG, id, 'id', name.trim());
	};
}

/* complaints shows what `shinar check` says of the applied file. */
function complaints({ code, stderr }) {
	const usable = code === 0, lines = stderr?.match(/.+/g) ?? [];
	return lines.length > 0 && html.notice(usable ? 'warn' : 'bad',
		usable ? _('shinar has remarks on the applied settings') : _('shinar refuses the applied settings'),
		lines.map(line => h('p', line)));
}

return view.extend({
	load() {
		return Promise.all([
			exec('/usr/sbin/shinar', [ 'check' ]).then(complaints, error => html.failure(_('The settings could not be checked'), error)),
			uci.load(file.CONFIG)
		]);
	},

	async render([ notice ]) {
		if (uci.sections(file.CONFIG, 'general').length === 0)
			uci.add(file.CONFIG, 'general');

		const map = new form.Map(file.CONFIG);
		map.tabbed = true;
		addInterfaces(map);
		addUplinks(map);
		addHomenet(map);
		addFilters(map);
		addKeys(map);
		addOptions(map.section(form.TypedSection, 'general', _('General')));

		return h('div.shinar', html.stylesheet(), h('h2', _('Babel settings')),
			h('div', { id: 'shinar-notices' }, notice), await map.render());
	}
});
