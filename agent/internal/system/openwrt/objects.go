package openwrt

import (
	"errors"
	"fmt"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/ubus"
)

// objects are those that one connection has published.
type objects struct {
	daemon         report.Daemon
	shinar, babeld *ubus.Object
}

func (o *objects) publish(conn *ubus.Conn, withBabeld bool) error {
	var shinarErr, babeldErr error
	if o.shinar == nil {
		o.shinar, shinarErr = conn.Publish("shinar", shinarMethods(o.daemon))
	}
	switch {
	case withBabeld && o.babeld == nil:
		o.babeld, babeldErr = conn.Publish("babeld", babeldMethods(o.daemon))
	case !withBabeld && o.babeld != nil:
		o.babeld, babeldErr = nil, o.babeld.Remove()
	}
	return errors.Join(shinarErr, babeldErr)
}

// shinarMethods answer with the documents of the command line's --json.
func shinarMethods(d report.Daemon) map[string]ubus.Method {
	return map[string]ubus.Method{
		"status":     {Serve: func(ubus.Fields) (any, error) { return d.Status() }},
		"interfaces": {Serve: func(ubus.Fields) (any, error) { return d.Interfaces() }},
		"neighbours": {Serve: func(ubus.Fields) (any, error) { return d.Neighbours() }},
		"homenet":    {Serve: func(ubus.Fields) (any, error) { return d.Homenet() }},
		"reload":     {Serve: func(ubus.Fields) (any, error) { return d.Reload() }},
		"routes": {
			Args:  map[string]ubus.Type{"destination": ubus.String, "source": ubus.String, "cursor": ubus.Int32},
			Serve: func(args ubus.Fields) (any, error) { return routes(d, args) },
		},
		"explain": {
			Args:  map[string]ubus.Type{"destination": ubus.String, "source": ubus.String},
			Serve: func(args ubus.Fields) (any, error) { return explain(d, args) },
		},
	}
}

// query holds the arguments of routes and explain.
type query struct {
	Destination string        `json:"destination"`
	Source      string        `json:"source"`
	Cursor      report.Cursor `json:"cursor"`
}

func routes(d report.Daemon, args ubus.Fields) (any, error) {
	var q query
	if err := args.Decode(&q); err != nil {
		return nil, invalid(err)
	}
	filter, err := report.ParseRouteFilter(q.Destination, q.Source)
	if err != nil {
		return nil, invalid(err)
	}
	// The daemon's pages may be empty. Someone who searches a large table should
	// not have to page through those by hand.
	page, err := d.Routes(filter, q.Cursor)
	for err == nil && len(page.Routes) == 0 && page.Next != 0 {
		page, err = d.Routes(filter, page.Next)
	}
	return page, err
}

func explain(d report.Daemon, args ubus.Fields) (any, error) {
	var q query
	if err := args.Decode(&q); err != nil {
		return nil, invalid(err)
	}
	packet, err := report.ParsePacket(q.Destination, q.Source)
	if err != nil {
		return nil, invalid(err)
	}
	return d.Explain(packet)
}

func invalid(cause error) error {
	return fmt.Errorf("%w: %w", ubus.ErrInvalidArgument, cause)
}
