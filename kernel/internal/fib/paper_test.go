package fib

import (
	"maps"
	"net/netip"
	"testing"
)

// A paperTable follows algorithms 1 to 5 of the paper to the letter, scans and all.
// Next hops are links.
type paperTable struct {
	t   *testing.T
	rib map[routeKey]int // T
	fib map[routeKey]int
}

func strictlyWithin(a, b netip.Prefix) bool { return a.Bits() > b.Bits() && b.Contains(a.Addr()) }

func conflicts(a, b routeKey) bool {
	return strictlyWithin(a.dst, b.dst) && strictlyWithin(b.src, a.src) ||
		strictlyWithin(b.dst, a.dst) && strictlyWithin(a.src, b.src)
}

// intersect returns the zone of two routes that conflict.
func intersect(a, b routeKey) routeKey {
	if a.dst.Bits() > b.dst.Bits() {
		return routeKey{a.dst, b.src}
	}
	return routeKey{b.dst, a.src}
}

var bottom routeKey

// precedes is the destination-first order on overlapping routes, with bottom last.
func precedes(a, b routeKey) bool {
	return b == bottom || a.dst.Bits() > b.dst.Bits() || a.dst == b.dst && a.src.Bits() > b.src.Bits()
}

func minimum(a, b routeKey) routeKey {
	if precedes(a, b) {
		return a
	}
	return b
}

func (p *paperTable) install(r routeKey, nh int) {
	if _, ok := p.fib[r]; ok {
		p.t.Fatalf("the model installs %v twice", r)
	}
	p.fib[r] = nh
}

func (p *paperTable) uninstall(r routeKey, nh int) {
	if p.fib[r] != nh {
		p.t.Fatalf("the model has %v via %d, and uninstalls it via %d", r, p.fib[r], nh)
	}
	delete(p.fib, r)
}

func (p *paperTable) swap(r routeKey, from, to int) {
	p.uninstall(r, from)
	p.install(r, to)
}

// minConflict is algorithm 1.
func (p *paperTable) minConflict(zone, r routeKey) (least routeKey) {
	for r1 := range p.rib {
		if conflicts(r, r1) && intersect(r, r1) == zone {
			least = minimum(r1, least)
		}
	}
	return least
}

// conflictSolution is algorithm 2.
func (p *paperTable) conflictSolution(zone routeKey) (least routeKey) {
	for r1 := range p.rib {
		for r2 := range p.rib {
			if conflicts(r1, r2) && intersect(r1, r2) == zone && precedes(r1, r2) {
				least = minimum(r1, least)
			}
		}
	}
	return least
}

// relevant is the loop that algorithms 3 to 5 share.
func (p *paperTable) relevant(r routeKey, body func(r1, r2, zone routeKey)) {
	for r1 := range p.rib {
		if zone := intersect(r, r1); conflicts(r, r1) && p.rib[zone] == 0 && r1 == p.minConflict(zone, r) {
			body(r1, p.minConflict(zone, r1), zone)
		}
	}
}

// nextHopOfMin is nh(min(r, r1)), for an r that is not in the table.
func (p *paperTable) nextHopOfMin(r routeKey, nh int, r1 routeKey) int {
	if precedes(r, r1) {
		return nh
	}
	return p.rib[r1]
}

// add is algorithm 3.
func (p *paperTable) add(r routeKey, nh int) {
	p.relevant(r, func(r1, r2, zone routeKey) {
		if r2 == bottom {
			p.install(zone, p.nextHopOfMin(r, nh, r1))
		} else if precedes(r, r2) && precedes(r, r1) {
			p.swap(zone, p.rib[r2], nh)
		}
	})
	if r1 := p.conflictSolution(r); r1 == bottom {
		p.install(r, nh)
	} else {
		p.swap(r, p.rib[r1], nh)
	}
	p.rib[r] = nh
}

// delete is algorithm 4.
func (p *paperTable) delete(r routeKey) {
	nh := p.rib[r]
	delete(p.rib, r)
	if r1 := p.conflictSolution(r); r1 == bottom {
		p.uninstall(r, nh)
	} else {
		p.swap(r, nh, p.rib[r1])
	}
	p.relevant(r, func(r1, r2, zone routeKey) {
		if r2 == bottom {
			p.uninstall(zone, p.nextHopOfMin(r, nh, r1))
		} else if precedes(r, r2) && precedes(r, r1) {
			p.swap(zone, nh, p.rib[r2])
		}
	})
}

// change is algorithm 5.
func (p *paperTable) change(r routeKey, nh int) {
	p.swap(r, p.rib[r], nh)
	p.relevant(r, func(r1, r2, zone routeKey) {
		if precedes(r, r1) && r == r2 {
			p.swap(zone, p.rib[r], nh)
		}
	})
	p.rib[r] = nh
}

// asInThePaper returns the kernel's entries by key, each throw as the next hop of the
// entry that it hands its whole zone to.
func asInThePaper(k *fakeKernel) map[routeKey]int {
	var entries []Entry
	for _, e := range k.entries {
		for _, r := range k.rules {
			if r.Target == e.Table && r.Src.IsValid() {
				e.Src = r.Src
			}
		}
		entries = append(entries, e)
	}
	fib := map[routeKey]int{}
	for _, e := range entries {
		p := packet{dst: e.Dst.Addr(), src: e.Src.Addr()}
		fib[routeKey{e.Dst, e.Src}] = destinationFirst(entries, p, func(next Entry) bool {
			return next.Type != Throw && next.Dst == e.Dst && next.Src.Bits() <= e.Src.Bits()
		}).Ifindex
	}
	return fib
}

func TestAgreesWithThePapersAlgorithms(t *testing.T) {
	inWorlds(t, 20, func(w *world) {
		paper := &paperTable{w.T, map[routeKey]int{}, map[routeKey]int{}}
		for link := 2; link < 100; link++ {
			k := w.randomKey()
			if w.rand.IntN(20) < len(w.routes) {
				k = w.someKey()
			}
			switch r := (Route{Dst: k.dst, Src: k.src, Ifindex: link}); {
			case paper.rib[k] == 0:
				paper.add(k, link)
				w.install(r)
			case w.rand.IntN(3) == 0:
				paper.change(k, link)
				w.install(r)
			default:
				paper.delete(k)
				w.remove(k)
			}
			w.check()
			if got := asInThePaper(w.kernel); !w.subtrees && !maps.Equal(got, paper.fib) {
				w.Fatalf("the entries are\n%v\nand the paper's\n%v", got, paper.fib)
			}
			// Being complete, the paper's table may be read source-first.
			var transposed []Entry
			for k, link := range paper.fib {
				transposed = append(transposed, Entry{Dst: k.src, Src: k.dst, Hop: Hop{Type: Unicast, Ifindex: link}})
			}
			for i, want := range w.expected() {
				reversed := packet{dst: w.packets[i].src, src: w.packets[i].dst}
				if got := outcomeOf(destinationFirst(transposed, reversed, nil)); got != want {
					w.Fatalf("the paper sends %v to %v, want %v", w.packets[i], got, want)
				}
			}
		}
	})
}
