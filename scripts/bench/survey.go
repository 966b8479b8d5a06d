package main

import (
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"shinar/internal/testbed"
)

// A pair is a sender and a receiver, by the routers' numbers.
type pair struct{ from, to int }

func allPairs(routers int) (pairs []pair) {
	for from := range routers {
		for to := range routers {
			if from != to {
				pairs = append(pairs, pair{from, to})
			}
		}
	}
	return pairs
}

// A survey sends data between any two of at most 256 routers, and notes what arrives.
type survey struct {
	t       testbed.T
	sockets []*net.UDPConn

	mu      sync.Mutex
	arrived map[pair]int
}

func surveyAddress(router int) netip.AddrPort {
	const port = 9000
	return netip.AddrPortFrom(netip.MustParseAddr(address(router)), port)
}

func (tr *trial) survey(routers []*testbed.Node) *survey {
	s := &survey{t: tr.t, arrived: map[pair]int{}}
	for i, r := range routers {
		socket := r.ListenUDP(surveyAddress(i).String())
		s.sockets = append(s.sockets, socket)
		go s.receive(i, socket)
	}
	return s
}

func (s *survey) send(p pair) {
	_, _ = s.sockets[p.from].WriteToUDPAddrPort([]byte{byte(p.from)}, surveyAddress(p.to)) // With no route, the packet is lost.
}

func (s *survey) receive(to int, socket *net.UDPConn) {
	for from := make([]byte, 1); ; {
		if _, err := socket.Read(from); err != nil {
			return
		}
		s.mu.Lock()
		s.arrived[pair{int(from[0]), to}]++
		s.mu.Unlock()
	}
}

// take returns how many packets have arrived since the last call.
func (s *survey) take() map[pair]int {
	s.mu.Lock()
	defer s.mu.Unlock()
	arrived := s.arrived
	s.arrived = map[pair]int{}
	return arrived
}

// shareLost has the routers take turns to send to all the others.
func (s *survey) shareLost(window time.Duration) float64 {
	const turn = 125 * time.Millisecond
	routers, turns := len(s.sockets), int(window/turn)
	rounds := slices.Collect(slices.Chunk(allPairs(routers), routers-1))
	start := time.Now()
	for i := range turns {
		for _, p := range rounds[i%routers] {
			s.send(p)
		}
		time.Sleep(time.Until(start.Add(time.Duration(i+1) * turn)))
	}
	arrived := 0
	for _, packets := range s.take() {
		arrived += packets
	}
	return 1 - float64(arrived)/float64(turns*(routers-1))
}

// meanOutage returns how long it takes, on average, until a pair's data arrives.
func (s *survey) meanOutage(pairs []pair) time.Duration {
	const pace = 200 * time.Millisecond
	var total time.Duration
	s.take()
	for start, waiting := time.Now(), slices.Clone(pairs); len(waiting) > 0; {
		outage := time.Since(start)
		if outage > patience {
			s.t.Fatalf("no data flows between the routers %v", waiting)
		}
		for _, p := range waiting {
			s.send(p)
		}
		time.Sleep(pace)
		arrived, before := s.take(), len(waiting)
		waiting = slices.DeleteFunc(waiting, func(p pair) bool { return arrived[p] > 0 })
		total += time.Duration(before-len(waiting)) * outage
	}
	return total / time.Duration(max(1, len(pairs)))
}
