'use strict';
'require baseclass';
'require form';
'require network';
'require ui';
'require tools.widgets as widgets';
'require shinar.html as html';
'require shinar.settings.file as file';
'require shinar.settings.syntax as syntax';

/* The form's widgets, each made from an entry of options.js, its `spec`.
 *
 * A value that the user leaves alone is neither judged nor rewritten, since the
 * daemon takes more spellings than the form offers. */

const { h } = html;
const KEY_OCTETS = 32; // RFC 8967 section 7

function joined(value) {
	return [ value ?? [] ].flat().join(' ');
}

/* Methods that all the widgets share. */
const field = {
	load(id) {
		return file.read(id, this.spec);
	},

	/* fallback is what holds while the section does not set the option. */
	fallback(id) {
		return file.inherited(id, this.spec) || (this.spec.default ?? '');
	},

	/* other returns what another widget of the section holds. */
	other(id, name) {
		return joined(this.section.formvalue(id, name) ?? file.values(id, name)).trim();
	},

	validate(id, value) {
		const { spec } = this, text = joined(value).trim();
		if (spec.unique && this.other(id, 'ignore') !== 'true' && file.taken(this.section.sectiontype, spec.name, id).includes(text))
			return _('Another entry has this already.');
		const items = spec.list ? L.toArray(text) : [ text ].filter(Boolean);
		if (items.length > spec.most)
			return _('Choose at most %d.').format(spec.most);
		const old = [ this.cfgvalue(id) ].flat();
		return items.filter(item => !old.includes(item))
			.map(item => syntax.check(item, spec, name => this.other(id, name))).find(Boolean) ?? true;
	},

	textvalue(id) {
		const own = joined(this.cfgvalue(id));
		return own ? h('span', this.label(own)) : html.aside(this.label(this.fallback(id)) || this.spec.hint);
	},

	label(text) {
		return this.spec.list ? text.replaceAll(' ', ', ') : this.spec.choices?.[text] ?? text;
	},

	/* dropdown offers labels by value, and whatever else the file holds. */
	dropdown(id, labels, settings) {
		const chosen = [ this.cfgvalue(id) ].flat().filter(Boolean);
		const order = [ ...new Set([ ...chosen, ...labels.keys() ]) ];
		return new ui.Dropdown(this.spec.list ? chosen : chosen[0],
			Object.fromEntries(order.map(value => [ value, labels.get(value) ?? h('span', value) ])), {
				id: this.cbid(id),
				sort: order,
				multiple: Boolean(this.spec.list),
				optional: !this.spec.required,
				select_placeholder: h('em', this.fallback(id) || (this.spec.hint ?? _('-- Please choose --'))),
				validate: value => this.validate(id, value),
				...settings
			}).render();
	}
};

/* withPlaceholder is renderWidget for LuCI's own text widgets. A list shows its
 * placeholder even below its items. */
function withPlaceholder(base) {
	return function(id, index, value) {
		this.placeholder = this.spec.list && value.length > 0 ? _('one more') : this.fallback(id) || this.spec.hint;
		return base.prototype.renderWidget.call(this, id, index, value);
	};
}

const Text = form.Value.extend({ ...field, renderWidget: withPlaceholder(form.Value) });

const List = form.DynamicList.extend({ ...field, renderWidget: withPlaceholder(form.DynamicList) });

const Suggested = form.Value.extend({
	...field,

	renderWidget(id) {
		const values = this.spec.suggest ?? this.spec.names;
		return this.dropdown(id, new Map(values.map(value => [ value, h('span', value) ])), { create: true });
	}
});

const Choice = form.ListValue.extend({
	...field,

	/* The empty choice stands for the fallback. Unless something is inherited,
	 * the default needs no entry of its own. */
	renderWidget(id, index, value) {
		const inherited = file.inherited(id, this.spec), labels = { ...this.spec.choices };
		if (!this.spec.required)
			labels[''] = inherited ? _('Inherited: %s').format(this.label(inherited)) : labels[this.spec.default];
		if (this.spec.default === 'auto' || !inherited && value !== this.spec.default)
			delete labels[this.spec.default];
		else if (!inherited)
			delete labels[''];
		if (value)
			labels[value] ??= value;
		return new ui.Select(value, labels, {
			id: this.cbid(id),
			sort: Object.keys(labels),
			validate: text => this.validate(id, text)
		}).render();
	}
});

const Flag = form.Flag.extend({
	...field,

	/* A tick shows the value in force, whether set here or not. */
	load(id) {
		[ this.enabled, this.disabled ] = this.spec.name === 'ignore' ? [ 'false', 'true' ] : [ 'true', 'false' ];
		return file.read(id, this.spec) || this.fallback(id);
	},

	validate() {
		return true;
	},

	textvalue(id) {
		return this.cfgvalue(id) === 'true' ? h('span', _('Yes')) : html.aside(_('No'));
	},

	/* LuCI's own flag drops a value that equals the default, which here may be
	 * what overrides an inherited one. So a change is always written out. */
	async parse(id) {
		const value = this.formvalue(id), verdict = this.validate(id);
		if (verdict !== true)
			throw new TypeError(verdict);
		if (value !== this.cfgvalue(id))
			this.write(id, value);
	}
});

/* LuCI's network picker would drop a device or a pattern from the file. This
 * one shows its badges, offers devices too, and takes any name. */
const Link = widgets.NetworkSelect.extend({
	...field,

	async load(id) {
		[ this.networks, this.devices ] = await Promise.all([ network.getNetworks(), network.getDevices() ]);
		return file.read(id, this.spec);
	},

	renderWidget(id) {
		const labels = new Map(this.networks.map(net => [ net.getName(), this.renderIfaceBadge(net) ]));
		for (const name of this.devices.map(device => device.getName()))
			if (!labels.has(name))
				labels.set(name, h('span', name, ' ', html.aside(_('(device)'))));
		labels.delete('loopback');
		labels.delete('lo');
		return this.dropdown(id, labels, { create: true, custom_placeholder: _('another name') });
	},

	/* A named section without an ifname would stand for the link of its name. */
	remove(id) {
		this.map.data.unset(file.CONFIG, id, this.option);
		if (this.spec.list && file.read(id, this.spec).length > 0)
			this.write(id, 'default');
	}
});

const Keys = form.Value.extend({
	...field,

	renderWidget(id) {
		return this.dropdown(id, new Map(file.taken('key', 'id').map(key => [ key, h('span', key) ])));
	}
});

const Secret = form.Value.extend({
	...field,
	password: true,

	renderWidget(id, index, value) {
		const widget = form.Value.prototype.renderWidget.call(this, id, index, value);
		const generate = () => {
			const octets = crypto.getRandomValues(new Uint8Array(KEY_OCTETS)), input = widget.querySelector('input');
			input.value = Array.from(octets, octet => octet.toString(16).padStart(2, '0')).join('');
			input.type = 'text'; // to be copied to the other routers
			input.select();
			this.triggerValidation(id);
		};
		return h('div.shinar-secret', widget, h('button.cbi-button.cbi-button-action', { type: 'button', click: generate }, _('Generate')));
	}
});

function widgetFor(spec) {
	const byKind = { bool: Flag, choice: Choice, interface: Link, hex: Secret }[spec.kind];
	if (byKind)
		return byKind;
	if (spec.list)
		return spec.name === 'key' ? Keys : List;
	return spec.suggest || spec.name === 'proto' ? Suggested : Text;
}

return baseclass.extend({
	/* add puts an option in a section, and returns its widget. */
	add(section, spec) {
		const tab = spec.common ? 'common' : 'advanced';
		const widget = section.tabs
			? section.taboption(tab, widgetFor(spec), spec.name, spec.title, spec.help)
			: section.option(widgetFor(spec), spec.name, spec.title, spec.help);
		widget.spec = spec;
		widget.rmempty = !spec.required;
		widget.editable = spec.name === 'ignore';
		widget.modalonly = spec.column ? undefined : true;
		return widget;
	}
});
