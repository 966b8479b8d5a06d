// Package mips tests shinar on the processors of small routers, in emulation.
// `make test-mips` runs it.
package mips
