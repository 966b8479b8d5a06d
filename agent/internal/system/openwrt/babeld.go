package openwrt

import (
	"cmp"
	"errors"
	"net/netip"
	"strconv"
	"time"

	"shinar/agent/internal/clients/report"
	"shinar/agent/internal/system/ubus"
	"shinar/internal/order"
)

// maxBabeldRoutes is how many routes, at their longest, fit one ubus message.
// babeld's getters have no paging.
const maxBabeldRoutes = 2400

// babeldMethods are those of OpenWrt's babeld package, in the form that they
// have had since August 2024.
func babeldMethods(d report.Daemon) map[string]ubus.Method {
	return map[string]ubus.Method{
		"get_info":       {Serve: func(ubus.Fields) (any, error) { return babeldInfo(d) }},
		"get_neighbours": {Serve: func(ubus.Fields) (any, error) { return babeldNeighbours(d) }},
		"get_routes":     {Serve: func(ubus.Fields) (any, error) { return babeldRoutes(d, report.OriginLearnt, learnt) }},
		"get_xroutes":    {Serve: func(ubus.Fields) (any, error) { return babeldRoutes(d, report.OriginLocal, exported) }},
		"add_interface": {
			Args:  map[string]ubus.Type{"ifname": ubus.String},
			Serve: func(args ubus.Fields) (any, error) { return nil, addInterface(d, args) },
		},
	}
}

// byFamily is the shape of babeld's lists.
type byFamily struct {
	IPv4      report.List[any] `json:"IPv4"`
	IPv6      report.List[any] `json:"IPv6"`
	Truncated bool             `json:"truncated,omitzero"`
}

func (l *byFamily) add(addr netip.Addr, entry any) {
	if addr.Is4() {
		l.IPv4 = append(l.IPv4, entry)
	} else {
		l.IPv6 = append(l.IPv6, entry)
	}
}

func babeldInfo(d report.Daemon) (any, error) {
	status, err := d.Status()
	return struct {
		Version string          `json:"babeld_version"`
		ID      report.RouterID `json:"my_id"`
		Host    string          `json:"host"`
	}{"shinar-" + status.Version, status.RouterID, status.Host}, err
}

func babeldNeighbours(d report.Daemon) (any, error) {
	all, err := d.Neighbours()
	var list byFamily
	for _, n := range all.Neighbours {
		milliseconds := strconv.FormatFloat(float64(n.RTT)/float64(time.Millisecond), 'f', 3, 64)
		list.add(n.Address, struct {
			Address      netip.Addr `json:"address"`
			Device       string     `json:"dev"`
			Reach        uint16     `json:"hello_reach"`
			UnicastReach uint16     `json:"uhello_reach"`
			RxCost       uint16     `json:"rxcost"`
			TxCost       uint16     `json:"txcost"`
			RTT          string     `json:"rtt"`
			Up           bool       `json:"if_up"` // a link that goes down loses its neighbours
		}{n.Address, n.Interface, n.Reach, n.UnicastReach, n.RxCost, n.TxCost, milliseconds, true})
	}
	return list, err
}

// babeldRoutes lists the routes of one origin. Of too many it keeps the selected
// ones with the shortest destinations, since scripts look for default routes.
func babeldRoutes(d report.Daemon, origin report.Origin, entry func(*report.Route) any) (any, error) {
	var list byFamily
	var kept []*report.Route
	trim := func() {
		order.Sort(kept, func(a, b *report.Route) int {
			return cmp.Or(importance(b)-importance(a), report.CompareRoutes(a, b))
		})
		if len(kept) > maxBabeldRoutes {
			kept, list.Truncated = kept[:maxBabeldRoutes], true
		}
	}
	err := report.WalkRoutes(d, report.RouteFilter{Origin: origin}, func(r *report.Route) error {
		if r.Origin == report.OriginLearnt && !r.Neighbour.IsValid() {
			return nil // babeld does not list a lost route during its hold time
		}
		kept = append(kept, new(*r)) // a copy lets its page go
		if len(kept) == 2*maxBabeldRoutes {
			trim()
		}
		return nil
	})
	trim()
	for _, r := range kept {
		list.add(r.Destination.Addr(), entry(r))
	}
	return list, err
}

func importance(r *report.Route) int {
	const longestPrefix = 128
	if r.Selected {
		return longestPrefix + 1 - r.Destination.Bits()
	}
	return -r.Destination.Bits()
}

func exported(r *report.Route) any {
	return struct {
		Destination netip.Prefix `json:"address"`
		Source      netip.Prefix `json:"src_prefix"`
		Metric      uint32       `json:"metric"`
	}{r.Destination, r.Source, r.Metric}
}

func learnt(r *report.Route) any {
	var nextHop netip.Addr
	if r.NextHop != r.Neighbour {
		nextHop = r.NextHop
	}
	return struct {
		Destination netip.Prefix    `json:"address"`
		Source      netip.Prefix    `json:"src_prefix"`
		Metric      uint32          `json:"route_metric"`
		Smoothed    uint16          `json:"route_smoothed_metric"`
		RefMetric   uint16          `json:"refmetric"`
		ID          report.RouterID `json:"id"`
		Seqno       uint16          `json:"seqno"`
		Age         int64           `json:"age"`
		Via         netip.Addr      `json:"via"`
		NextHop     netip.Addr      `json:"nexthop,omitzero"`
		Installed   bool            `json:"installed"`
		Feasible    bool            `json:"feasible"`
	}{
		r.Destination, r.Source, r.Metric, r.SmoothedMetric, r.RefMetric, r.RouterID, r.Seqno,
		int64(time.Duration(r.Age) / time.Second), r.Neighbour, nextHop, r.Installed, r.Feasible,
	}
}

func addInterface(d report.Daemon, args ubus.Fields) error {
	var request struct {
		Name string `json:"ifname"`
	}
	if err := args.Decode(&request); err != nil {
		return invalid(err)
	}
	if request.Name == "" {
		return invalid(errors.New("ifname is needed"))
	}
	err := d.AddInterface(request.Name, nil)
	if errors.Is(err, report.ErrBadOption) {
		return invalid(err)
	}
	return err
}
