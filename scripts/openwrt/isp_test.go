package openwrt

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"shinar/internal/testbed"
)

// Other things being equal, a host picks the source that is most like its
// destination. With testbed.Server6, that is one from A.
const (
	prefixA, laterPrefixA = "2001:db8:e::/48", "2001:db8:c::/48"
	prefixB               = "2001:db8:b::/48"
	wanA, wanB            = "2001:db8:ffa::/64", "2001:db8:ffb::/64"
)

// An isp serves a stock OpenWrt router: Kea leases it an address of each family and
// a prefix, to be renewed every 5 s, and radvd gives it a default route.
type isp struct {
	*testbed.ISP
	t      *testing.T
	prefix string // that it delegates now
	wan    string // the /64 of the customer's own address
	dhcpv6 *testbed.Process
}

const keaDHCPv4 = `{"Dhcp4": {
	"interfaces-config": {"interfaces": ["line"], "service-sockets-max-retries": 100, "service-sockets-retry-wait-time": 200},
	"lease-database": {"type": "memfile", "persist": false},
	"subnet4": [{
		"id": 1, "subnet": "%[1]s/24", "pools": [{"pool": "%[2]s/32"}],
		"option-data": [{"name": "routers", "data": "%[3]s"}]
	}]
}}`

const keaDHCPv6 = `{"Dhcp6": {
	"interfaces-config": {"interfaces": ["line"], "service-sockets-max-retries": 100, "service-sockets-retry-wait-time": 200},
	"server-id": {"type": "LL", "persist": false},
	"lease-database": {"type": "memfile", "name": %q, "lfc-interval": 0},
	"renew-timer": 5, "rebind-timer": 1000, "preferred-lifetime": 2000, "valid-lifetime": 4000,
	"option-data": [{"name": "dns-servers", "data": "2001:db8:f::53"}],
	"subnet6": [{
		"id": 1, "interface": "line", "subnet": %[2]q, "pools": [{"pool": %[2]q}],
		"pd-pools": [{"prefix": "%[3]s", "prefix-len": %[4]d, "delegated-len": %[4]d}]
	}]
}}`

const radvd = `interface line { AdvSendAdvert on; AdvManagedFlag on; };`

// newISP starts a provider that delegates the first of the prefixes, and may be
// renumbered to another.
func newISP(t *testing.T, internet *testbed.Internet, customer *testbed.Node, wan string, prefixes ...string) *isp {
	i := &isp{t: t, wan: wan, prefix: prefixes[0]}
	i.ISP = internet.ISP("isp-"+customer.Name, customer, append(prefixes, wan)...)
	customer.IP("address flush dev wan scope global")
	customer.DelRoute("::/0")
	subnet := netip.PrefixFrom(netip.MustParseAddr(i.WAN4), 24).Masked().Addr()
	i.startKea("kea-dhcp4", i.WriteFile("kea4.json", fmt.Sprintf(keaDHCPv4, subnet, i.WAN4, subnet.Next())))
	i.dhcpv6 = i.startKea("kea-dhcp6", i.configureDHCPv6())
	i.Start(needProgram(t, "radvd"), "--nodaemon", "--logmethod=stderr",
		"--pidfile="+filepath.Join(i.Dir, "radvd.pid"), "--config="+i.WriteFile("radvd.conf", radvd))
	return i
}

// needProgram skips the test without a program that only these tests use.
func needProgram(t *testing.T, name string) string {
	path, err := exec.LookPath(name)
	if err != nil {
		t.Skipf("needs %s beside OPENWRT_ROOT, as docs/openwrt.md says", name)
	}
	return path
}

func (i *isp) startKea(program, config string) *testbed.Process {
	cmd := exec.Command(needProgram(i.t, program), "-c", config)
	cmd.Env = append(os.Environ(), "KEA_PIDFILE_DIR="+i.Dir, "KEA_LOCKFILE_DIR="+i.Dir, "KEA_DHCP_DATA_DIR="+i.Dir)
	return i.StartCmd(cmd)
}

func (i *isp) configureDHCPv6() (file string) {
	prefix := netip.MustParsePrefix(i.prefix)
	leases := filepath.Join(i.Dir, "leases6.csv")
	return i.WriteFile("kea6.json", fmt.Sprintf(keaDHCPv6, leases, i.wan, prefix.Addr(), prefix.Bits()))
}

// goDark loses the Internet, and keeps the line and the leases.
func (i *isp) goDark() {
	i.AddRoute("blackhole %s/128", testbed.Server6)
	i.AddRoute("blackhole %s/32", testbed.Server4)
}

func (i *isp) comeBack() {
	i.DelRoute("blackhole %s/128", testbed.Server6)
	i.DelRoute("blackhole %s/32", testbed.Server4)
}

// renumber stops routing the present prefix, and delegates another at the next renewal.
func (i *isp) renumber(prefix string) {
	i.DelRoute("%s", i.prefix)
	i.AddRoute("blackhole %s", i.prefix)
	i.prefix = prefix
	i.configureDHCPv6()
	i.dhcpv6.Signal(syscall.SIGHUP)
}

// waitForRenewal waits until the customer has renewed its prefix once more.
func (i *isp) waitForRenewal() {
	i.t.Helper()
	renewals := func() int { return strings.Count(i.dhcpv6.Log(), "DHCP6_PD_LEASE_RENEW") }
	before := renewals()
	testbed.Eventually(i.t, testbed.Patience, func() error {
		if renewals() == before {
			return fmt.Errorf("%s has had no renewal", i)
		}
		return nil
	})
}
