package openwrt

import (
	"testing"

	"shinar/scripts/internal/wrt"
)

func TestReloadKeepsTheProcess(t *testing.T) {
	r := newTransit(t, wrt.Opkg).route()
	r.Sh("reload_config") // it notices changes only to files that it has seen
	pid := r.pid()
	const rxcost = `@.interfaces[@.name="eth0"].rxcost`
	r.withoutLoss(func() {
		for cost, apply := range map[string]string{
			"101": "reload_config", // as LuCI does
			"102": "service shinar reload",
			"103": "shinar reload",
			"104": "ubus call shinar reload",
			"105": `ubus call service signal '{"name":"shinar","signal":1}'`,
		} {
			r.Sh("uci set shinar.west.rxcost=$1; uci commit shinar; "+apply, cost)
			r.waitForJSON("shinar interfaces", rxcost, cost)
		}

		r.Sh("uci set shinar.west.rxcost=dear; uci commit shinar")
		for _, apply := range []string{
			"service shinar reload", "service shinar restart", "service shinar start", "ubus call shinar reload",
		} {
			r.wantRefusal(apply, "/etc/config/shinar:")
		}
		r.Sh("logread | grep 'daemon.err shinar.*dear'")
	})
	if now := r.pid(); now != pid {
		t.Errorf("process %s became %s", pid, now)
	}
}

func TestOverrideFileTakesThePlaceOfTheCommittedOne(t *testing.T) {
	r := newTransit(t, wrt.Opkg)
	r.Sh("mkdir /var/run/uci; echo 'config interface west' >/var/run/uci/shinar; service shinar reload")
	r.waitForJSON("shinar interfaces", "@.interfaces[*].name", "eth0")
	r.Sh("rm /var/run/uci/shinar; service shinar reload")
	r.waitForJSON("shinar status", "@.config_file", "/etc/config/shinar")
}

func TestMendedFileStartsTheDaemon(t *testing.T) {
	r := newTransit(t, wrt.Opkg)
	r.Sh("service shinar stop; uci set shinar.@general[0].debug=lots; uci commit; reload_config")
	r.wantRefusal("service shinar start", "lots")
	r.Sh("uci delete shinar.@general[0].debug; uci commit; reload_config")
	r.WaitSh("shinar status")
}

func TestKillAndRestartLoseNothing(t *testing.T) {
	r := newTransit(t, wrt.Opkg).route()
	for _, script := range []string{
		"kill -KILL $1",
		"service shinar restart",
		// The jail must be built anew to hold this directory.
		"uci set shinar.@general[0].state_file=/var/lib/babel/state; uci commit; service shinar reload",
	} {
		pid := r.pid()
		r.withoutLoss(func() {
			r.Sh(script, pid)
			r.waitForSuccessor(pid)
		})
	}
	r.WaitSh("test -s /var/lib/babel/state")

	r.Sh("service shinar stop")
	r.wantNothingLeft()
	r.Sh("service shinar start")
	r.waitForTraffic()
}

func TestJailAndLog(t *testing.T) {
	wrt.Root(t, "sbin/ujail")
	// Traffic flows only if the daemon can set this from inside.
	r := newTransit(t, wrt.Opkg, "sysctl -w net.ipv4.ip_forward=0").route()
	const netAdminAndRaw = "0000000000003000"
	status := "/proc/" + r.pid() + "/status"
	r.waitForOutput(`echo $(awk '/^(CapEff|CapBnd|NoNewPrivs)/ { print $2 }' `+status+`)`, netAdminAndRaw+" "+netAdminAndRaw+" 1")
	root := "/proc/" + r.pid() + "/root"
	r.wantRefusal("ls "+root+"/etc/shadow", "No such file")
	r.wantRefusal("touch "+root+"/etc/config/shinar", "Read-only")

	r.Sh("logread | grep 'daemon.info shinar: started'")
	r.wantRefusal("logread | grep 'daemon.\\(err\\|warn\\) shinar'", "")
	r.Sh("uci set shinar.@general[0].diversity=3; uci commit; shinar reload")
	r.WaitSh("logread | grep 'daemon.warn shinar.*diversity'")

	// A new logd has a new socket, which is not in the jail.
	r.Sh("service log restart")
	r.WaitSh("logger hello; logread | grep hello")
	r.Sh("uci set shinar.@general[0].keep_unfeasible=1; uci commit; shinar reload")
	r.WaitSh("logread | grep 'daemon.warn shinar: .*keep_unfeasible'")
	r.Sh("service shinar stop")
	r.WaitSh("logread | grep 'daemon.info shinar: stop'")
	r.wantRefusal("logread | grep 'daemon.err shinar'", "")
}

// A new netifd takes each link down, and deletes every rule.
func TestNetworkRestart(t *testing.T) {
	r := newTransit(t, wrt.Opkg).route()
	pid := r.pid()
	r.Sh("service network restart")
	r.WaitSh(`ifstatus east | grep '"up": true'`)
	r.waitForTraffic()
	r.Sh("service firewall restart")
	r.waitForAdmitted("eth0 eth1")
	if now := r.pid(); now != pid {
		t.Errorf("process %s became %s", pid, now)
	}
}
