package udp

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// Before Linux 4.3, 32-bit x86 has these only through socketcall(2).
const sendmsg, recvmsg = 16, 17

func messageCall(which uintptr, fd int, header *unix.Msghdr) (uintptr, unix.Errno) {
	arguments := struct {
		fd     int
		header *unix.Msghdr
		flags  int
	}{fd: fd, header: header}
	n, _, errno := unix.RawSyscall(unix.SYS_SOCKETCALL, which, uintptr(unsafe.Pointer(&arguments)), 0)
	return n, errno
}
