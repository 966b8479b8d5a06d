package localsock

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Privileged reports whether the client is root, or this process's own user.
func (c *Conn) Privileged() bool {
	raw, err := c.sock.SyscallConn()
	if err != nil {
		return false
	}
	var ours, theirs unix.Sockaddr
	_ = raw.Control(func(fd uintptr) { // an address that stays nil fits no case below
		ours, _ = unix.Getsockname(int(fd))
		theirs, _ = unix.Getpeername(int(fd))
	})
	if _, isUnix := ours.(*unix.SockaddrUnix); isUnix {
		return true // nobody else can connect
	}
	server, isTCP := ours.(*unix.SockaddrInet6)
	client, connected := theirs.(*unix.SockaddrInet6)
	if !isTCP || !connected {
		return false
	}
	table, _ := os.ReadFile("/proc/self/net/tcp6") // without it, nobody is privileged
	return ownedBy(string(table), client.Port, server.Port, os.Geteuid())
}

// ownedBy reports whether the kernel's table of TCP sockets has one from a port to
// another, and whether all such are root's or the user's.
func ownedBy(table string, from, to, user int) (owned bool) {
	const local, remote, uid, inode = 1, 2, 7, 9
	hasPort := func(address string, port int) bool { return strings.HasSuffix(address, fmt.Sprintf(":%04X", port)) }
	for line := range strings.Lines(table) {
		row := strings.Fields(line)
		if len(row) <= inode || !hasPort(row[local], from) || !hasPort(row[remote], to) {
			continue
		}
		closed := row[inode] == "0" // the kernel then lists it as root's, whoever had it
		owned = !closed && (row[uid] == "0" || row[uid] == strconv.Itoa(user))
		if !owned {
			return false
		}
	}
	return owned
}
