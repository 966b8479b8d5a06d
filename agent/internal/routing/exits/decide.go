package exits

// A situation is all that the fate of one default route depends on.
type situation struct {
	specific bool // it has a source prefix
	own      ownUplink
	// private says that our uplinks serve the source for this router alone.
	private bool
	kernel  kernelChoice
	// learnt says that another router offers a way out for the source.
	learnt bool
	// spare says that the kernel has a further route for the source, which no check has
	// failed, and sibling that it is a next hop of the very route that has.
	spare, sibling bool
	// otherISP says that the source's link is dark, and that IPv6 works from some other prefix.
	otherISP bool
	// lost says that the source had a way out lately, and has none now.
	lost bool
	// plainUplink says that an uplink of ours would take packets from any source.
	plainUplink bool
	// inherited says that what the kernel holds is from the process before us,
	// and that the protocol may yet learn it again.
	inherited bool
}

// ownUplink is the state of this router's best uplink for a source.
type ownUplink uint8

const (
	noUplink ownUplink = iota
	uplinkWorks
	// uplinkDoubtful is silent, but its targets have never answered.
	uplinkDoubtful
	uplinkFailed
)

// kernelChoice is where other owners' routes would send a source's packets.
type kernelChoice uint8

const (
	// nowhere means that forwarded packets meet no route of this very source.
	nowhere kernelChoice = iota
	// bestUplink means by our best uplink, or by others as good.
	bestUplink
	// worseUplink means by one that is worse, for some packets at least.
	worseUplink
	// elsewhere means that another program has put a route before our uplinks', as a VPN does.
	elsewhere
)

// A verdict is what the kernel is to do with a source's packets.
type verdict uint8

const (
	// asOffered does what the protocol says, as for any other route.
	asOffered verdict = iota
	// leave keeps the route that is there.
	leave
	// abstain installs nothing: other owners' routes do the right thing.
	abstain
	// steer sends them by our best uplink.
	steer
	// standIn puts the other router's route before that of our uplink.
	standIn
	// useSpare puts the kernel's spare route before that of our uplink.
	useSpare
	// reject answers with an ICMP error, in spite of our failed uplink's route.
	reject
	// hold answers with an ICMP error, unless another owner has a route for the source.
	hold
)

// decide is the whole policy on default routes; the first case that fits wins.
// Packets from a prefix whose provider is gone get an ICMP error, so that hosts try
// another address: they neither vanish into a dark link nor leave by another provider.
func decide(s situation) verdict {
	failed, usable := s.own == uplinkFailed, s.own == uplinkWorks || s.own == uplinkDoubtful
	switch {
	case s.kernel == elsewhere:
		return abstain
	case failed && s.sibling:
		return useSpare
	case failed && s.learnt, s.own == uplinkDoubtful && s.learnt && !s.private:
		return standIn
	case failed && s.specific && !s.spare:
		return reject
	case s.inherited:
		return leave
	case failed && s.spare:
		return useSpare
	case failed && s.otherISP:
		return reject
	case failed:
		// A plain default with no stand-in stays: perhaps only the check's target is dead.
		return asOffered
	case usable && s.kernel == worseUplink:
		return steer
	case usable && s.private:
		return asOffered
	case usable && s.kernel == nowhere:
		return steer
	case usable:
		return abstain
	case s.lost && s.plainUplink:
		return hold
	default:
		return asOffered
	}
}
