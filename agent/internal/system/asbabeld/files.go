package asbabeld

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"shinar/agent/internal/system/state"
	"shinar/kernel"
	"shinar/protocol/wire"
)

// WritePid creates a pid file, unless the path is empty. It takes the place of one
// whose process has gone, and of no other file.
func WritePid(path string) (remove func() error, err error) {
	if path == "" {
		return func() error { return nil }, nil
	}
	if old, err := os.ReadFile(path); err == nil {
		pid, err := strconv.Atoi(strings.TrimSpace(string(old)))
		switch {
		case err != nil || pid <= 0:
			return nil, fmt.Errorf("pid file %s: a file of another kind is in the way", path)
		case pid != os.Getpid() && !errors.Is(unix.Kill(pid, 0), unix.ESRCH):
			return nil, fmt.Errorf("pid file %s: process %d is running; stop it, or name another file with -I", path, pid)
		}
		os.Remove(path) // if it stays, the next step says so
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return nil, fmt.Errorf("pid file: %w", err)
	}
	own := strconv.Itoa(os.Getpid())
	_, err = file.WriteString(own)
	if err := errors.Join(err, file.Close()); err != nil {
		os.Remove(path)
		return nil, fmt.Errorf("pid file: %w", err)
	}
	return func() error {
		if now, _ := os.ReadFile(path); string(now) != own { // a script may have started our successor
			return nil
		}
		return os.Remove(path)
	}, nil
}

// ClaimState returns a state file that no other daemon is using: path itself, or
// else path.1, path.2 and so on. babeld's in several network namespaces can share
// one, but ours holds the router-id, which two routers must never have in common.
func ClaimState(path string) (own string, release func()) {
	if IsDevice(path) {
		return path, func() {}
	}
	_ = os.MkdirAll(filepath.Dir(path), 0o755) // writing the state reports any trouble
	for n := 0; ; n++ {
		own = path
		if n > 0 {
			own += "." + strconv.Itoa(n)
		}
		release, err := lock(own + ".lock")
		if !errors.Is(err, unix.EWOULDBLOCK) {
			return own, release
		}
	}
}

// IsDevice reports whether a state file is one such as /dev/null, which keeps nothing,
// and beside which no file belongs.
func IsDevice(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode()&fs.ModeDevice != 0
}

// lock holds a file until release is called, or the process ends.
func lock(path string) (release func(), err error) {
	for {
		file, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE|unix.O_NOFOLLOW, 0o600)
		if err != nil {
			return func() {}, err
		}
		if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
			file.Close()
			return func() {}, err
		}
		held, _ := file.Stat()
		if named, err := os.Stat(path); err == nil && os.SameFile(held, named) {
			return func() { os.Remove(path); file.Close() }, nil
		}
		file.Close() // its last holder has just removed it
	}
}

// Persist calls try until it succeeds, for two seconds at most. Scripts kill one
// daemon and start the next at once, while the first still holds its sockets.
func Persist(try func() error) error {
	const patience, pause = 2 * time.Second, 20 * time.Millisecond
	for start := time.Now(); ; time.Sleep(pause) {
		if err := try(); err == nil || time.Since(start) > patience {
			return err
		}
	}
}

// ConvertState rewrites a state file that babeld has left, and leaves any other
// alone. We then go on as the router that babeld was: with its seqno, and with the
// configured router-id or, if that is zero, the one that babeld made.
func ConvertState(path string, configured wire.RouterID) error {
	const longest = 100
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > longest {
		return nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	seqno, isBabelds := parseSeqno(string(text))
	if !isBabelds {
		return nil
	}
	id := configured
	if !id.IsValid() {
		id = DefaultRouterID()
	}
	if id.IsValid() {
		return state.Save(path, state.State{RouterID: id, Seqno: seqno + 1})
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// parseSeqno reads "SEQNO", or the "ROUTER-ID SEQNO TIME" of old releases.
func parseSeqno(text string) (wire.Seqno, bool) {
	fields := strings.Fields(text)
	if len(fields) == 3 && strings.Contains(fields[0], ":") {
		fields = fields[1:2]
	}
	if len(fields) != 1 {
		return 0, false
	}
	n, err := strconv.ParseUint(fields[0], 10, 16)
	return wire.Seqno(n), err == nil
}

// DefaultRouterID is the one that babeld would have on this machine, or zero if it
// would draw one at random.
func DefaultRouterID() wire.RouterID {
	addrs, _ := kernel.HardwareAddrs() // without them, a random router-id serves
	return hardwareID(addrs)
}

// hardwareID is the modified EUI-64 (RFC 4291 appendix A) of the first link that has
// a universal MAC address. It is zero if none has.
func hardwareID(addrs map[int][]byte) wire.RouterID {
	const groupBit, localBit, lastIndex = 1, 2, 255
	for index := range lastIndex + 1 {
		mac := addrs[index]
		isSet := len(mac) == 6 && [6]byte(mac) != [6]byte{}
		if isSet && mac[0]&(groupBit|localBit) == 0 {
			return wire.RouterID{mac[0] ^ localBit, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]}
		}
	}
	return wire.RouterID{}
}
