package agent

import (
	"slices"

	"shinar/agent/internal/config"
	"shinar/agent/internal/routing/forwarding"
	"shinar/agent/internal/routing/limits"
	"shinar/agent/internal/system/openwrt"
	"shinar/kernel"
	"shinar/protocol"
	"shinar/protocol/hncp"
)

// applyConfig cannot fail. Each part compares what is with what should be, and
// so touches only what differs.
func (a *agent) applyConfig(c *config.Config) {
	old := a.config
	a.config = c
	a.log.SetDebug(c.Debug > 0)
	a.identity.Configure(c)
	bounds := limits.Bounds(c, a.memory)
	a.limits.SetBounds(bounds)

	if c.Port != old.Port || c.Group != old.Group {
		a.stopBabel()
	}
	a.router.SetConfig(protocol.Config{
		RouterID: a.identity.RouterID(), Group: c.Group, Port: c.Port,
		SmoothingHalfLife: c.SmoothingHalfLife, V4ViaV6: a.kernel.IPv4ViaIPv6(), ReflectMetric: c.ReflectKernelMetric,
		Limits: protocol.Limits{Routes: bounds[limits.Routes], SourcePrefixes: c.MaxSourcePrefixes, Neighbours: c.MaxNeighbours},
	})
	a.followLinks()

	sameImports := slices.Equal(c.ImportTables, old.ImportTables) && c.LinkDetect == old.LinkDetect
	if !sameImports || !c.Filters.Redistribute.Equal(old.Filters.Redistribute) {
		a.originateAll()
	}
	if !c.Filters.Install.Equal(old.Filters.Install) {
		a.router.Reinstall()
	}
}

func (a *agent) kernelConfig(c *config.Config) kernel.Config {
	return forwarding.KernelConfig(c, limits.Bounds(c, a.memory)[limits.Entries], a.log)
}

func (a *agent) busOptions() openwrt.Options {
	options := openwrt.Options{Port: a.config.Port, BabeldObject: a.config.UbusBindings}
	if a.config.Homenet.Enabled {
		options.HomenetPort = hncp.Port
	}
	return options
}
