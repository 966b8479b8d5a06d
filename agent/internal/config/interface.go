package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"time"

	"shinar/agent/internal/policy"
)

// LinkType is the kind of link, on which several defaults depend.
type LinkType string

// The link types. AutoType remains after [Config.Resolve] for a link that is
// neither configured nor found to be wireless: it is costed as a wired link,
// but is not known to be transitive, so it gets no split horizon (RFC 8966
// section 3.7.4).
const (
	AutoType LinkType = "auto"
	Wired    LinkType = "wired"
	Wireless LinkType = "wireless"
	Tunnel   LinkType = "tunnel"
)

// SourceFormat is the wire format of source-specific routes.
type SourceFormat string

// The formats.
const (
	RFC9079 SourceFormat = "rfc9079" // the Source Prefix sub-TLV
	Legacy  SourceFormat = "legacy"  // TLVs 13 to 15, as in babeld 1.6 to 1.8
)

// maxInterval is the longest finite interval that a TLV can announce.
const maxInterval = 0xfffe * 10 * time.Millisecond

// Interface holds the settings in force on one link, all defaults applied.
type Interface struct {
	Type      LinkType
	Passive   bool // do not speak Babel here
	Announce  bool // originate the link's connected prefixes
	Assign    bool // give the link a /64 from each of the house's prefixes
	Deprecate bool // tell the link's hosts of a prefix that has lost its way out

	RxCost         uint16
	LinkQuality    bool // ETX, rather than 2-out-of-3
	SplitHorizon   bool
	HelloInterval  time.Duration
	UpdateInterval time.Duration
	FastProbe      bool
	ProbeInterval  time.Duration

	Unicast           bool
	ProbeMTU          bool
	V4ViaV6           Switch
	RFC6126Compatible bool
	SourceFormat      SourceFormat

	Timestamps     bool
	RTTDecay       uint16 // weight of a new sample, in 256ths
	RTTMin, RTTMax time.Duration
	MaxRTTPenalty  uint16

	Keys                []Key
	AcceptBadSignatures bool

	keyIDs []string // until Resolve turns them into Keys
}

// Equal reports whether the settings, keys included, are the same.
func (i Interface) Equal(other Interface) bool {
	return reflect.DeepEqual(i, other)
}

func (i *Interface) options() []option {
	const diversity = "it served diversity routing, which babeld dropped in 1.13"
	return []option{
		choice("type", (*string)(&i.Type), "auto", "wired", "wireless", "tunnel").byDefault("auto"),
		flag("passive", &i.Passive),
		flag("announce", &i.Announce),
		flag("assign", &i.Assign),
		flag("deprecate", &i.Deprecate).byDefault("true"),

		uint16Option("rxcost", &i.RxCost, 1, 0xffff),
		autoFlag("link_quality", &i.LinkQuality),
		autoFlag("split_horizon", &i.SplitHorizon),
		helloOption(&i.HelloInterval).byDefault("4"),
		duration("update_interval", KindSeconds, &i.UpdateInterval, 0.01, 655.35),
		flag("fast_probe", &i.FastProbe),
		duration("probe_interval", KindSeconds, &i.ProbeInterval, 0.01, 60).byDefault("0.1"),

		flag("unicast", &i.Unicast),
		flag("probe_mtu", &i.ProbeMTU),
		switchOption("v4_via_v6", &i.V4ViaV6),
		flag("rfc6126_compatible", &i.RFC6126Compatible),
		choice("source_format", (*string)(&i.SourceFormat), "rfc9079", "legacy").byDefault("rfc9079"),

		autoFlag("enable_timestamps", &i.Timestamps),
		uint16Option("rtt_decay", &i.RTTDecay, 1, 256).byDefault("42"),
		duration("rtt_min", KindMilliseconds, &i.RTTMin, 0, 180000).byDefault("10"),
		duration("rtt_max", KindMilliseconds, &i.RTTMax, 0.001, 180000).byDefault("120"),
		uint16Option("max_rtt_penalty", &i.MaxRTTPenalty, 0, 0xffff),

		define("key", KindText, i.addKey).list(),
		flag("accept_bad_signatures", &i.AcceptBadSignatures),

		boolean("wired", func(wired bool) {
			i.Type = Wireless
			if wired {
				i.Type = Wired
			}
		}).legacy(),
		unused("faraway", diversity),
		unused("channel", diversity),
	}
}

func helloOption(field *time.Duration) option {
	return duration("hello_interval", KindSeconds, field, 0.01, 655.35)
}

func (i *Interface) addKey(id string) error {
	if slices.Contains(i.keyIDs, id) {
		return nil
	}
	if len(i.keyIDs) == maxKeys {
		return fmt.Errorf("an interface can have at most %d keys", maxKeys)
	}
	i.keyIDs = append(i.keyIDs, id)
	return nil
}

// Resolve returns the settings for a link, and whether any section names it.
//
// Each option comes from the last section that names the link exactly, else
// from the last whose pattern fits it, else from the defaults sections, else
// from the link's type. A passive link is named, but must not speak Babel.
func (c *Config) Resolve(link policy.Link, wireless bool) (Interface, bool) {
	merged, found := c.settingsFor(link)
	if !found {
		return Interface{}, false
	}
	i := c.resolve(merged, wireless)
	if i.RTTMax <= i.RTTMin {
		i.RTTMax = i.RTTMin + rttSpread
	}
	return i, true
}

// rttSpread is how far rtt_max is put above an rtt_min that it fails to exceed.
const rttSpread = 10 * time.Millisecond

func (c *Config) settingsFor(link policy.Link) (merged settings, found bool) {
	for _, flushed := range c.flushed {
		if policy.Pattern(flushed.Device).Matches(link) {
			return nil, false
		}
	}
	merged = c.defaults
	for _, wild := range []bool{true, false} {
		for _, s := range c.interfaces {
			if slices.ContainsFunc(s.names, func(p policy.Pattern) bool { return p.Wild() == wild && p.Matches(link) }) {
				merged, found = merged.with(s.settings...), true
			}
		}
	}
	return merged, found
}

func (c *Config) resolve(merged settings, wireless bool) Interface {
	i := Interface{Type: AutoType}
	if wireless {
		i.Type = Wireless
	}
	options := i.options()
	setDefaults(options)
	// The first pass finds the type. The second overrides what it implies.
	merged.apply(options)
	if merged.values("hello_interval") == nil {
		i.HelloInterval = cmp.Or(c.helloFor(i.Type), i.HelloInterval)
	}
	i.setTypeDefaults()
	merged.apply(options)

	for _, id := range i.keyIDs {
		i.Keys = append(i.Keys, c.keys[id])
	}
	i.keyIDs = nil
	return i
}

func (c *Config) helloFor(t LinkType) time.Duration {
	if t == Wireless {
		return c.wirelessHello
	}
	return c.wiredHello
}

func (i *Interface) setTypeDefaults() {
	i.RxCost = 96
	i.UpdateInterval = min(4*i.HelloInterval, maxInterval)
	switch i.Type {
	case Wired:
		i.SplitHorizon = true
	case Wireless:
		i.RxCost, i.LinkQuality = 256, true
	case Tunnel:
		i.Timestamps, i.MaxRTTPenalty = true, 96
	}
}
