package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"sync/atomic"
	"time"

	"shinar/internal/testbed"
)

const lineRate = 100_000 // octets a second, headers included

// multipathTCP is the first test of the paper's section "Multipath TCP".
func multipathTCP(s *stage) {
	m := buildMultihomed(s)
	m.isp1.Line.Limit(lineRate)
	m.isp2.Line.Limit(lineRate)
	m.host.AllowSubflow(host2v4)
	// Every kernel has Reno, so the result does not depend on the machine's default.
	m.internet.Sysctl("net/ipv4/tcp_congestion_control", "reno")
	s.say("Each line is limited to %d kB/s. The host has one default route, and two addresses:\n", lineRate/1000)
	s.send(m.host, host1v4, testbed.Server4, "host ... isp1 internet")
	s.send(m.host, host2v4, testbed.Server4, "host ... isp2 internet")
	s.send(m.internet.Node, testbed.Server4, host1v4, "internet isp1 ... host")
	s.send(m.internet.Node, testbed.Server4, host2v4, "internet isp2 ... host")

	s.say("It downloads from the server:\n")
	server := serveEndlessly(s, m.internet.Node)
	plain := startDownload(s, m.host, server, false)
	plain.expect("TCP", 1)
	abort(plain.conn)
	multipath := startDownload(s, m.host, server, true)
	multipath.expect("Multipath TCP", 2)

	m.isp1.Line.Cut()
	recovery := multipath.await(2 * lineRate) // more than can have been in flight
	s.say("The line to isp1 is cut. The next 200 kB take %.1f s, and the same connection goes on:\n", recovery.Seconds())
	multipath.expect("Multipath TCP", 1)
}

func serveEndlessly(s *stage, server *testbed.Node) net.Addr {
	var config net.ListenConfig
	config.SetMultipathTCP(true)
	var listener net.Listener
	var err error
	server.Do(func() { listener, err = config.Listen(context.Background(), "tcp4", testbed.Server4+":80") })
	if err != nil {
		s.t.Fatalf("%v", err)
	}
	s.t.Cleanup(func() { listener.Close() })
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			s.t.Cleanup(func() { abort(conn) })
			go func() {
				for block, err := make([]byte, 4096), error(nil); err == nil; {
					_, err = conn.Write(block)
				}
			}()
		}
	}()
	return listener.Addr()
}

// abort closes a connection without leaving the kernel to finish it, which would
// keep its namespace alive for minutes.
func abort(conn net.Conn) {
	_ = conn.(*net.TCPConn).SetLinger(0)
	conn.Close()
}

// A download counts what one connection receives.
type download struct {
	s      *stage
	conn   net.Conn
	octets atomic.Int64
}

func startDownload(s *stage, host *testbed.Node, server net.Addr, multipath bool) *download {
	dialer := net.Dialer{Timeout: testbed.Patience, LocalAddr: &net.TCPAddr{IP: net.ParseIP(host1v4)}}
	dialer.SetMultipathTCP(multipath)
	d := &download{s: s}
	var err error
	host.Do(func() { d.conn, err = dialer.Dial("tcp4", server.String()) })
	if err != nil {
		s.t.Fatalf("%v", err)
	}
	s.t.Cleanup(func() { abort(d.conn) })
	go io.Copy(d, d.conn) //nolint:errcheck // A broken download shows in its rate.
	return d
}

func (d *download) Write(p []byte) (int, error) {
	d.octets.Add(int64(len(p)))
	return len(p), nil
}

// await waits until so many more octets have come, and returns how long that took.
func (d *download) await(octets int64) time.Duration {
	before, start := d.octets.Load(), time.Now()
	testbed.Eventually(d.s.t, testbed.Patience, func() error {
		if got := d.octets.Load() - before; got < octets {
			return fmt.Errorf("the download has stalled after %d octets", got)
		}
		return nil
	})
	return time.Since(start)
}

// expect prints the download's mean rate from now on, over 8 s or more. It must
// come near the rate of so many lines.
func (d *download) expect(what string, lines float64) {
	before, start := d.octets.Load(), time.Now()
	time.Sleep(8 * time.Second)
	testbed.Eventually(d.s.t, testbed.Patience, func() error {
		rate := float64(d.octets.Load()-before) / time.Since(start).Seconds()
		if want := lines * lineRate; rate < 0.8*want || rate > 1.1*want {
			return fmt.Errorf("%s runs at %.0f kB/s, want about %.0f", what, rate/1000, want/1000)
		}
		d.s.quote(fmt.Sprintf("%-14s %3.0f kB/s", what, rate/1000))
		return nil
	})
}
