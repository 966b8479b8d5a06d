package main

import (
	"io"
	"net/netip"
	"os"

	"github.com/jsimonetti/rtnetlink/v2"
	"golang.org/x/sys/unix"

	"shinar/internal/testbed"
)

// lackingOptions names what the kernel must be built with, and is not.
func lackingOptions() (lacking []string) {
	check := func(option string, err error) {
		if err != nil {
			lacking = append(lacking, "CONFIG_"+option)
		}
	}
	check("PROC_SYSCTL", exists("/proc/sys/net"))
	check("NET_NS", exists("/proc/self/ns/net"))
	check("UNIX", openSocket(unix.AF_UNIX))
	check("PACKET", openSocket(unix.AF_PACKET))
	check("INET", openSocket(unix.AF_INET))
	check("IPV6", openSocket(unix.AF_INET6))
	check("VETH", addLink("veth"))
	check("BRIDGE", addLink("bridge"))
	if len(lacking) == 0 { // the testbed needs those
		check("IP_MULTIPLE_TABLES", addRule("0.0.0.0/0"))
		check("IPV6_MULTIPLE_TABLES", addRule("::/0"))
	}
	return lacking
}

func exists(path string) error {
	_, err := os.Stat(path)
	return err
}

func openSocket(family int) error {
	fd, err := unix.Socket(family, unix.SOCK_DGRAM, 0)
	if err != nil {
		return err
	}
	return unix.Close(fd)
}

func addLink(kind string) error {
	conn, err := rtnetlink.Dial(nil)
	if err != nil {
		return err
	}
	defer conn.Close()
	return conn.Link.New(&rtnetlink.LinkMessage{Attributes: &rtnetlink.LinkAttributes{Info: &rtnetlink.LinkInfo{Kind: kind}}})
}

func addRule(source string) error {
	return testbed.Run(io.Discard, func(t testbed.T) {
		testbed.New(t).Host("trial").AddRule(testbed.Rule{Priority: 1, Src: netip.MustParsePrefix(source), Table: 1})
	})
}
