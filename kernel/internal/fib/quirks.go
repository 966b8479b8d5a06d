package fib

// Quirks are the faults of an old kernel that a Table works round.
type Quirks struct {
	// UnsafeThrow means that an IPv6 throw route leaks memory, or drops the packet.
	UnsafeThrow bool
	// SharedCache means that an IPv6 route cached for one source serves all sources
	// that look in its table.
	SharedCache bool
	// SilentReplace means that the replacement of an IPv6 route is told as an addition.
	SilentReplace bool
	// NoSuppress means that rules ignore Rule.Shortest.
	NoSuppress bool
}
