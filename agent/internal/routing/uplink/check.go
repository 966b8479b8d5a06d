package uplink

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"time"

	"shinar/agent/internal/system/echo"
)

// A pinger sends numbered probes one way. It is an [echo.Socket] but in tests.
type pinger interface {
	Send(p echo.Probe, number uint16) error
	Receive() (answered []uint16)
	CloseDirect()
	Close()
}

type opener func(w echo.Way, is4 bool) (pinger, error)

const (
	// directAfter is how many rounds may go unanswered before the direct probes join in.
	directAfter = 2
	// surveyEvery is how many rounds a probe that is second best may be repeated
	// alone, before the better ones get another chance.
	surveyEvery = 60
)

var errNoSender = errors.New("this router has no address that the ISP would accept")

// A check probes one path. It outlives the path's route, addresses and device, so
// that losing those does not clear its record.
type check struct {
	path
	health
	// ownAnswered says that a probe from the source prefix itself has come back.
	ownAnswered bool
	// hadAddress says that the router has had an address in the source prefix.
	hadAddress bool

	pinger  pinger        // nil while there is nothing to probe
	due     time.Duration // when this round ends; zero before the first
	repeats int           // rounds since all probes were last tried

	openErr error // why a path that is up cannot be probed
	sendErr error // the first failure of this round
	sent    bool  // some probe of this round has left
}

// follow moves the check to a path of its source.
func (c *check) follow(p path, interval time.Duration, open opener) {
	if p.way != c.way || len(p.probes) == 0 {
		c.rest()
	}
	if interval < c.interval {
		c.due = max(c.due-c.interval+interval, 0)
	}
	c.path, c.interval, c.openErr = p, interval, nil
	c.hadAddress = c.hadAddress || p.hasAddress
	c.ownAnswered = c.ownAnswered && p.hasAddress
	switch {
	case !p.checked:
		c.reset()
	case p.way == echo.Way{}:
	case len(p.probes) == 0:
		c.openErr = errNoSender
	case c.pinger == nil:
		c.pinger, c.openErr = open(p.way, p.src.Addr().Is4())
	}
}

// rest stops probing.
func (c *check) rest() {
	if c.pinger != nil {
		c.pinger.Close()
	}
	c.pinger, c.due, c.sendErr = nil, 0, nil
	if c.dark {
		c.fail() // Answers from before the break no longer count.
	}
}

// advance ends the round and starts the next. It returns the targets that have
// answered. Where no probe could leave, only a path that has worked is blamed.
func (c *check) advance(now time.Duration) (targets []netip.Addr) {
	best := len(c.probes)
	for _, number := range c.pinger.Receive() {
		if int(number) < len(c.probes) {
			best = min(best, int(number))
			targets = append(targets, c.probes[number].To)
		}
	}
	answered := best < len(c.probes) && c.vouches(c.probes[best])
	if c.due != 0 && (c.sent || c.worked) {
		c.observe(answered)
	}
	failed := c.due != 0 && !c.sent
	c.sent, c.sendErr = false, nil
	if answered {
		c.ownAnswered = c.ownAnswered || !c.probes[best].standIn
		c.repeat(best)
	} else {
		c.tryAll(failed || c.misses >= directAfter)
	}
	c.due = now + c.round()
	return targets
}

// vouches reports whether the best answer of a round speaks for the path. Once a
// prefix has been answered itself, an answer to the link's address alone, by the
// same firewall, shows that the prefix is lost.
func (c *check) vouches(p probe) bool {
	return !p.standIn || p.Direct || !c.ownAnswered
}

// repeat sends the probe that was answered, and now and then those that are better.
func (c *check) repeat(number int) {
	if !c.probes[number].Direct {
		c.pinger.CloseDirect()
	}
	c.repeats++
	if c.repeats%surveyEvery == 0 {
		for better, p := range c.probes[:number] {
			if p.rank() < c.probes[number].rank() {
				c.send(better)
			}
		}
	}
	c.send(number)
}

func (c *check) tryAll(direct bool) {
	direct = direct || !slices.ContainsFunc(c.probes, func(p probe) bool { return !p.Direct })
	for number, p := range c.probes {
		if direct || !p.Direct {
			c.send(number)
		}
	}
}

func (c *check) send(number int) {
	err := c.pinger.Send(c.probes[number].Probe, uint16(number))
	c.sent = c.sent || err == nil
	c.sendErr = cmp.Or(c.sendErr, err)
}

// trouble returns why the path cannot be probed, if it cannot.
func (c *check) trouble() error {
	if c.sendErr != nil && !c.sent {
		return c.sendErr
	}
	return c.openErr
}
