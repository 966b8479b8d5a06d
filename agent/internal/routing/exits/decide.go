package exits

// A situation is all that the fate of one default route depends on.
type situation struct {
	specific bool // it has a source prefix
	own      ownUplink
	// learnt says that another router offers a way out for the source.
	learnt bool
	// lost says that the source had a way out lately, and has none now.
	lost bool
	// plainUplink says that an uplink of ours would take packets from any source.
	plainUplink bool
	// inherited says that what the kernel holds is from the process before us,
	// and that the protocol may yet learn it again.
	inherited bool
}

// ownUplink is the state of this router's uplink for a source.
type ownUplink uint8

const (
	noUplink ownUplink = iota
	uplinkWorks
	uplinkFailed
)

// A verdict is what the kernel is to do with a source's packets.
type verdict uint8

const (
	// asOffered does what the protocol says, as for any other route.
	asOffered verdict = iota
	// leave keeps the route that is there.
	leave
	// steer sends them by our uplink.
	steer
	// standIn puts the other router's route before that of our failed uplink.
	standIn
	// reject answers with an ICMP error, in spite of our failed uplink's route.
	reject
	// hold answers with an ICMP error, unless another owner has a route for the source.
	hold
)

// decide is the whole policy on default routes; the first case that fits wins.
// Packets from a prefix whose provider is gone get an ICMP error, so that hosts try
// another address: they neither vanish into a dark link nor leave by another provider.
func decide(s situation) verdict {
	switch {
	case s.own == uplinkFailed && s.learnt:
		return standIn
	case s.own == uplinkFailed && s.specific:
		return reject
	case s.inherited:
		return leave
	case s.own == uplinkWorks:
		return steer
	case s.own == uplinkFailed:
		// A plain default with no stand-in stays: perhaps only the check's target is dead.
		return asOffered
	case s.lost && s.plainUplink:
		return hold
	default:
		return asOffered
	}
}
