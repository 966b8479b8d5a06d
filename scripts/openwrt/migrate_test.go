package openwrt

import (
	"strings"
	"testing"

	"shinar/internal/testbed"
	"shinar/scripts/internal/wrt"
)

// standIn makes a service called babeld, since the root need not have the real one.
const standIn = `cat >/etc/init.d/babeld <<'END'
#!/bin/sh /etc/rc.common
USE_PROCD=1
START=70
start_service() {
	procd_open_instance
	procd_set_param command /bin/sleep 1000
	procd_close_instance
}
END
chmod +x /etc/init.d/babeld
service babeld enable
service babeld start`

const rxcosts = `echo $(ubus -t 5 call shinar interfaces | jsonfilter -e '@.interfaces[*].rxcost')`

func TestMigrateMovesAWholeSetup(t *testing.T) {
	r := newTransit(t, wrt.Opkg)
	r.Sh("service shinar stop; service shinar disable; mkdir /tmp/babeld.d\n" + standIn)
	r.Put("/etc/babeld.conf", "default hello-interval 1 rxcost 90\nlocal-path /var/run/babel/socket\n")
	r.Put("/tmp/babeld.d/east.conf", "interface eth1 rxcost 91\n")
	r.Put("/etc/config/babeld", "config general\n\t# a note\nconfig interface\n\toption ifname 'west'\n\toption rxcost 'dear'\n")

	r.wantRefusal("service shinar migrate", "rxcost: 'dear'")
	r.Sh("service babeld running; service babeld enabled; ! grep dear /etc/config/shinar")

	// check cannot know that the socket's place is taken.
	r.Sh("sed -i /dear/d /etc/config/babeld; mkdir -p /var/run/babel/socket; cp /etc/config/shinar /tmp/before")
	r.wantRefusal("service shinar migrate", "all is as it was")
	r.Sh("logread -e shinar | grep 'in the way'")
	r.WaitSh("service babeld running && service babeld enabled && cmp /etc/config/shinar /tmp/before")

	said := r.Sh("rmdir /var/run/babel/socket; service shinar migrate")
	for _, want := range []string{"Stopped babeld", "reads /etc/babeld.conf", "reads /tmp/babeld.d", "Disabled babeld", "Started"} {
		if !strings.Contains(said, want) {
			t.Errorf("migrate does not say %q:\n%s", want, said)
		}
	}
	r.Sh(`service shinar enabled; test -S /var/run/babel/socket; cmp /etc/shinar.old /tmp/before
		grep 'a note' /etc/config/shinar; grep -x /etc/babeld.conf /etc/sysupgrade.conf`)
	r.wantRefusal("service babeld running || service babeld enabled", "")
	r.waitForOutput(rxcosts, "90 91")
	r.a.Speak(testbed.Shinar, testbed.Quick)
	r.b.Speak(testbed.Shinar, testbed.Quick)
	r.a.WaitPath(addrA, addrB, "a r b")
}

func TestConfFileAndConfDirInTheJail(t *testing.T) {
	wrt.Root(t, "sbin/ujail")
	r := newTransit(t, wrt.Opkg,
		"echo 'default rxcost 90' >/etc/babeld.conf; mkdir /tmp/d; echo 'default rxcost 1' >/tmp/d/a.conf").route()
	r.waitForOutput(rxcosts, "96 96") // neither is named

	pid := r.pid()
	r.withoutLoss(func() {
		r.Sh(`rm /tmp/d/a.conf; uci set shinar.@general[0].conf_file=/etc/babeld.conf; uci set shinar.@general[0].conf_dir=/tmp/d/
			uci commit; service shinar reload`)
		r.waitForSuccessor(pid)
	})
	r.waitForOutput(rxcosts, "90 90")
	r.wantRefusal("logread | grep 'shinar.*has no effect'", "")

	pid = r.pid()
	r.Sh("sed -i s/90/91/ /etc/babeld.conf; shinar reload") // sed makes a new file
	r.waitForOutput(rxcosts, "91 91")
	r.Sh("echo 'interface eth1 rxcost 92' >/tmp/d/b.conf; service shinar reload")
	r.waitForOutput(rxcosts, "91 92")
	r.wantRefusal("echo 'in dney' >/tmp/d/c.conf; shinar reload", "/tmp/d/c.conf:1:")
	r.wantRefusal("touch /proc/"+pid+"/root/etc/babeld.conf", "Read-only")
	if now := r.pid(); now != pid {
		t.Errorf("process %s became %s", pid, now)
	}
}
