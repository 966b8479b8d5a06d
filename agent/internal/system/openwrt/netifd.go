package openwrt

import (
	"errors"
	"maps"
	"slices"
	"strings"

	"shinar/agent/internal/system/ubus"
)

const netifdObject = "network.interface"

// Names maps netifd's names, such as lan, to the devices that carry their IP
// traffic, such as br-lan. A name that has no device yet is left out, or maps to
// "" if the link beneath bears it too. Nobody may alter a Names.
type Names map[string]string

// ReadNames asks netifd once, so that a daemon's first decisions, those of its
// filters above all, are made with the names known. Without netifd there are none.
func ReadNames(socket string) Names {
	conn, err := ubus.Dial(socket)
	if err != nil {
		return nil
	}
	defer conn.Close()
	names, _ := readNames(conn) // a Service tries again, and reports a failure
	return names
}

func readNames(conn *ubus.Conn) (Names, error) {
	reply, err := conn.Call(netifdObject, "dump", nil)
	if err != nil {
		return nil, err
	}
	var dump struct {
		Interfaces []struct {
			Name     string `json:"interface"`
			Proto    string `json:"proto"`
			Device   string `json:"device"`
			L3Device string `json:"l3_device"` // only while it is up
		} `json:"interface"`
	}
	if err := reply.Decode(&dump); err != nil {
		return nil, err
	}
	names := Names{}
	for _, i := range dump.Interfaces {
		switch {
		case i.L3Device != "":
			names[i.Name] = i.L3Device
		case i.Device != "" && runsOnDevice(i.Proto):
			names[i.Name] = i.Device
		case i.Device == i.Name:
			names[i.Name] = ""
		}
	}
	return names, nil
}

// runsOnDevice reports whether a protocol puts IP on the interface's own device.
// Such an interface keeps its name while it is down. PPPoE and tunnels do not:
// their device is the link beneath, where Babel has no business.
func runsOnDevice(proto string) bool {
	return slices.Contains([]string{"static", "none", "dhcp", "dhcpv6"}, proto)
}

// netifd follows the names.
type netifd struct {
	tell       func(Names)
	told       Names
	subscriber *ubus.Subscriber
}

// watch rings changed when an interface changes, or its object or netifd's own
// comes or goes.
func (n *netifd) watch(conn *ubus.Conn, changed alarm) (err error) {
	if n.subscriber, err = conn.NewSubscriber(func(string, ubus.Fields) { changed.ring() }); err != nil {
		return err
	}
	return conn.Listen("ubus.object.*", func(_ string, data ubus.Fields) {
		var object struct {
			Path string `json:"path"`
		}
		if data.Decode(&object) == nil && strings.HasPrefix(object.Path, netifdObject) {
			changed.ring()
		}
	})
}

func (n *netifd) update(conn *ubus.Conn) error {
	var names Names
	err := n.subscriber.Subscribe(netifdObject)
	if err == nil {
		names, err = readNames(conn)
	}
	switch {
	case errors.Is(err, ubus.ErrNotFound):
		return nil // devices outlive netifd, so the names stand until it is back
	case err != nil:
		return err
	case n.told == nil || !maps.Equal(names, n.told):
		n.told = names
		n.tell(names)
	}
	return nil
}
