package uplink

import (
	"errors"
	"time"

	"shinar/agent/internal/clients/report"
)

// A pinger sends numbered probes one way.
type pinger interface {
	send(p probe, number uint16)
	// receive returns the first probe to be answered since the last call.
	receive() (number uint16, answered bool)
	close()
}

// A check probes one address family of one uplink. It outlives the link's
// routes, addresses and device, so that losing those does not clear its record.
type check struct {
	health
	way    way
	probes []probe
	pinger pinger        // nil while there is nothing to probe
	err    error         // why a link that is up cannot be probed
	due    time.Duration // when this round ends; zero before the first
}

func (c *check) follow(p plan, open func(w way, is4 bool) (pinger, error)) {
	if p.way != c.way || len(p.probes) == 0 {
		c.rest()
	}
	c.way, c.probes, c.err = p.way, p.probes, nil
	switch {
	case len(p.targets) == 0:
		c.health = health{}
	case p.way == way{}:
	case len(p.probes) == 0:
		c.err = errors.New("this router has no address that the ISP would accept")
	case p.way.gateway.IsValid() && p.way.gateway.Is4() != p.targets[0].Is4():
		c.err = errors.New("its IPv4 default route has an IPv6 gateway")
	case c.pinger == nil:
		c.pinger, c.err = open(p.way, p.targets[0].Is4())
	}
}

func (c *check) rest() {
	if c.pinger != nil {
		c.pinger.close()
	}
	c.pinger, c.due = nil, 0
	if c.dark {
		c.fail() // Answers from before the break no longer count.
	}
}

// advance ends the round and starts the next, if it is time. A probe that was
// answered is repeated alone; otherwise all are tried.
func (c *check) advance(now time.Duration) {
	if c.pinger == nil || now < c.due {
		return
	}
	number, answered := c.pinger.receive()
	if c.due != 0 {
		c.observe(answered)
	}
	if answered && int(number) < len(c.probes) {
		c.pinger.send(c.probes[number], number)
	} else {
		for i, p := range c.probes {
			c.pinger.send(p, uint16(i))
		}
	}
	c.due = now + c.round()
}

func (c *check) state() report.UplinkState {
	switch {
	case !c.dark:
		return report.UplinkUp
	case c.streak > 0:
		return report.UplinkChecking
	}
	return report.UplinkDark
}
