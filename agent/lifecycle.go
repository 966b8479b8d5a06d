package agent

import (
	"errors"
	"time"

	"shinar/agent/internal/clients/views"
	"shinar/agent/internal/system/openwrt"
	"shinar/agent/internal/system/state"
	"shinar/agent/internal/system/ubus"
	"shinar/kernel"
)

// drainTime lets the neighbours' traffic move away before our routes go.
const drainTime = 50 * time.Millisecond

func (a *agent) startRouting() error {
	saved := a.loadState()
	layout := a.kernelConfig(a.config)
	layout.Tables = append(layout.Tables, saved.Tables...)
	k, err := kernel.Open(layout, saved.Sysctls)
	if err != nil {
		return err
	}
	if err := a.poller.Add(k.Fd(), a.followKernel); err != nil {
		return errors.Join(err, k.Detach())
	}
	a.kernel = k
	a.netifd = openwrt.ReadNetifd(ubus.DefaultSocket)
	a.takeOver(saved)
	a.applyConfig(a.config)
	a.originateAll()

	modes := views.Forwarding(a.kernel.Status())
	a.log.Info("started", "version", a.options.Version, "router_id", a.identity.RouterID(), "ipv6", modes.IPv6, "ipv4", modes.IPv4)
	return nil
}

func (a *agent) stopRouting() error {
	a.uplinks.Close()
	a.homenet.Close(a.ending != restarting)
	if a.ending == restarting {
		return a.suspend()
	}
	a.log.Info("stopping")
	a.transport.TakeLeave()
	a.leaveLANs()
	time.Sleep(max(a.config.ShutdownDelay, drainTime))
	a.transport.Close()
	err := a.kernel.Close()
	a.saveFinalState(state.State{})
	a.releaseFlows()
	a.bus.Close(false)
	return err
}

// suspend leaves everything in place for the next process.
func (a *agent) suspend() error {
	a.log.Info("restarting: routes stay in place")
	s := a.handover()
	s.HelloSeqnos = a.router.Suspend(a.now(), a.transport.Send)
	a.saveFinalState(s)
	a.transport.Close()
	a.bus.Close(true)
	return a.kernel.Detach()
}
