package homenet

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"shinar/internal/testbed"
	"shinar/scripts/internal/house"
	"shinar/scripts/internal/slaac"
)

// A rival starts another implementation of HNCP on "mesh" and "lan". On a
// gateway, it publishes the ISP's prefix.
type rival func(t *testing.T, r *house.Router, program string)

var rivals = map[string]rival{"hnetd": startHnetd, "shncpd": startShncpd}

func startShncpd(_ *testing.T, r *house.Router, program string) {
	args := []string{"-D", "-R", "-L", "lan"} // its own advertisements can be minutes late
	if r.Prefix != "" {
		args = append(args, "-E", r.Prefix)
	}
	r.Start(program, append(args, "mesh")...)
}

// hnetd's own back end changes the firewall and signals other programs.
const hnetdBackend = `#!/bin/sh
case $1 in
newaddr) ip address replace "$3" dev "$2" nodad ${4:+preferred_lft $4 valid_lft $5} ;;
deladdr) ip address del "$3" dev "$2" ;;
esac
`

func startHnetd(t *testing.T, r *house.Router, program string) {
	backend := filepath.Join(filepath.Dir(program), "hnetd-backend")
	if image, err := os.ReadFile(program); err != nil || !bytes.Contains(image, []byte(backend)) {
		t.Fatalf("%s must be where it was installed, beside its back end: %v", program, err)
	}
	run, call, stub := filepath.Join(r.Dir, "run"), filepath.Join(r.Dir, "hnet-call"), r.WriteFile("backend", hnetdBackend)
	must(t, os.Mkdir(run, 0o700), os.Symlink(program, call), os.Chmod(stub, 0o700))
	// The paths of its socket and its back end are fixed.
	apart := func(command ...string) []string {
		const script = `mount --bind "$0" /var/run && mount --bind "$1" "$2" && shift 2 && exec "$@"`
		return append([]string{"--mount", "sh", "-c", script, run, stub, backend}, command...)
	}
	r.Start("unshare", apart(program, "--ulamode", "off", "-s", filepath.Join(r.Dir, "hnetd.store"))...)
	for name, mode := range map[string]string{"mesh": "internal", "lan": "leaf", "wan": "static"} {
		if name != "wan" || r.Prefix != "" {
			r.Run("unshare", apart(call, "ifup", fmt.Sprintf(`{"ifname":%q,"handle":%[1]q,"mode":%q}`, name, mode))...)
		}
	}
	if r.Prefix != "" {
		lease := fmt.Sprintf(`{"ifname":"wan","prefix":[{"address":%q,"valid":3600,"preferred":1800}]}`, r.Prefix)
		r.Run("unshare", apart(call, "enable_ipv6_uplink", lease)...)
	}
}

// routingOnly is for the shinar that routes on a rival's behalf.
const routingOnly = `
config interface
	option ifname 'mesh'

config interface
	option ifname 'lan'
	option passive '1'
	option announce '1'
	option deprecate '0'

config filter
	option type 'redistribute'
	option proto '43'
	option eq '64'
`

func TestOtherImplementationsAgreeOnEveryLink(t *testing.T) {
	t.Parallel()
	for name, start := range rivals {
		for _, role := range []string{"gateway", "inner"} {
			t.Run(name+" as "+role, func(t *testing.T) {
				variable := "TESTBED_" + strings.ToUpper(name)
				if os.Getenv(variable) == "" {
					t.Skipf("set %s to the path of %s", variable, name)
				}
				t.Parallel()
				h := house.New(t, testbed.New(t))
				theirs, ours, config := h.Inner, h.B, routingOnly
				if role == "gateway" {
					theirs, ours, config = h.A, h.Inner, routingOnly+house.Uplink
				}
				theirs.Daemon.Configure(config)
				h.Start()
				start(t, theirs, os.Getenv(variable))
				slaac.Advertise(t, theirs.Iface("lan"))

				agree := func() error {
					return errors.Join(house.CheckNumbered(h.Links(), allPrefixes...), checkPlan(h, ours, name))
				}
				testbed.Eventually(t, 2*testbed.Patience, agree)
				eventually(t, func() error { return errors.Join(ours.Reaches(h.A, h.B), theirs.Reaches(h.A, h.B)) })
				// Past the time that they wait for a keep-alive.
				testbed.Consistently(t, 45*time.Second, func() error { time.Sleep(time.Second); return agree() })
				if bad := ours.Plan().Traffic.Malformed; bad > 0 {
					t.Errorf("%d packets could not be read", bad)
				}
				t.Log("\n" + ours.Daemon.Ask("homenet"))
			})
		}
	}
}

// checkPlan returns an error unless a router knows the rival, and the /64s that each link really has.
func checkPlan(h *house.House, r *house.Router, software string) error {
	plan := r.Plan()
	var planned, real []netip.Prefix
	for _, link := range plan.Links {
		for _, p := range link.Prefixes {
			planned = append(planned, p.Prefix)
		}
	}
	for _, link := range h.Links() {
		subnets, _ := house.Subnets(link.Ends()[0]) // an error shows as a difference
		real = append(real, subnets...)
	}
	slices.SortFunc(planned, netip.Prefix.Compare)
	slices.SortFunc(real, netip.Prefix.Compare)
	if !slices.Equal(planned, real) || !strings.Contains(strings.ToLower(fmt.Sprint(plan.Routers)), software) {
		return fmt.Errorf("%s knows %v with %v, and the links have %v", r, plan.Routers, planned, real)
	}
	return nil
}
