//go:build !386

package udp

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const sendmsg, recvmsg = unix.SYS_SENDMSG, unix.SYS_RECVMSG

func messageCall(which uintptr, fd int, header *unix.Msghdr) (uintptr, unix.Errno) {
	n, _, errno := unix.RawSyscall(which, uintptr(fd), uintptr(unsafe.Pointer(header)), 0)
	return n, errno
}
