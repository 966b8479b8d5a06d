package openwrt

import (
	"errors"
	"strings"

	"shinar/agent/internal/system/ubus"
)

// follower tells the daemon what netifd knows, each time that it changes.
type follower struct {
	files      files
	tell       func(Netifd)
	told       Netifd
	subscriber *ubus.Subscriber
}

// dhcpChanged is the event that our init script's trigger sends once a new
// /etc/config/dhcp has been applied. odhcpd sends none.
const dhcpChanged = "shinar.dhcp"

// watch rings changed when an interface changes, or its object or netifd's own
// comes or goes, and on dhcpChanged.
func (f *follower) watch(conn *ubus.Conn, changed alarm) error {
	subscriber, err := conn.NewSubscriber(func(string, ubus.Fields) { changed.ring() })
	if err != nil {
		return err
	}
	f.subscriber = subscriber
	if err := conn.Listen(dhcpChanged, func(string, ubus.Fields) { changed.ring() }); err != nil {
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

func (f *follower) update(conn *ubus.Conn) error {
	var netifd Netifd
	err := f.subscriber.Subscribe(netifdObject)
	if err == nil {
		netifd, err = readNetifd(conn, f.files)
	}
	switch {
	case errors.Is(err, ubus.ErrNotFound):
		return nil // devices outlive netifd, so what it said stands until it is back
	case err != nil:
		return err
	case !netifd.same(f.told):
		f.told = netifd
		f.tell(netifd)
	}
	return nil
}
