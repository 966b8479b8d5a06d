'use strict';
'require baseclass';
'require rpc';

/* The daemon's methods. Each rejects on failure, where LuCI would by default
 * make a stopped daemon look like an empty one. */
return baseclass.extend({
	status: rpc.declare({ object: 'shinar', method: 'status', reject: true }),
	interfaces: rpc.declare({ object: 'shinar', method: 'interfaces', expect: { interfaces: [] }, reject: true }),
	neighbours: rpc.declare({ object: 'shinar', method: 'neighbours', expect: { neighbours: [] }, reject: true }),
	homenet: rpc.declare({ object: 'shinar', method: 'homenet', reject: true }),
	routes: rpc.declare({ object: 'shinar', method: 'routes', params: [ 'destination', 'source', 'cursor' ], reject: true }),
	explain: rpc.declare({ object: 'shinar', method: 'explain', params: [ 'destination', 'source' ], reject: true }),

	/* stopped reports whether a call failed because ubus has no object shinar.
	 * uhttpd and LuCI's fallback for it word that differently. */
	stopped(error) {
		return /error -32000|ubus code 4:/.test(error.message);
	}
});
