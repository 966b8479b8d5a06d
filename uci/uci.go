// Package uci reads OpenWrt's configuration syntax.
//
// It yields the sections and options that libuci does when OpenWrt's init
// scripts load a file: a bad statement is skipped and reading goes on. Unlike
// libuci it keeps line numbers, accepts a byte-order mark, and reports all
// that it skips. Text is taken as bytes, so comments may be in any encoding
// that extends ASCII.
package uci

import (
	"bytes"
	"errors"
	"io"
)

// MaxSize is the size of the largest file that is read, in bytes.
const MaxSize = 1 << 20

// File is a parsed configuration file.
type File struct {
	Sections []*Section
	Problems []Problem // in the order met
}

// Section is a "config" statement and its options. Statements that repeat a
// section's name add to the first one.
type Section struct {
	Type    string
	Name    string // empty if anonymous
	Line    int
	Options []*Option
}

// Option is a named value, or a list of them.
type Option struct {
	Name   string
	List   bool
	Values []Value // never empty, and exactly one unless List
}

// Value is the text of one "option" or "list" statement.
type Value struct {
	Text string
	Line int
}

// Read parses a file. It fails only if r does, or if the input is too large or
// is not text; faults of syntax are in the File's Problems.
func Read(r io.Reader) (*File, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if err != nil {
		return nil, err
	}
	switch {
	case len(data) > MaxSize:
		return nil, errors.New("the file is larger than 1 MiB")
	case bytes.HasPrefix(data, []byte("\xff\xfe")), bytes.HasPrefix(data, []byte("\xfe\xff")):
		return nil, errors.New("the file is in UTF-16 or UTF-32; save it as UTF-8")
	case bytes.IndexByte(data, 0) >= 0:
		return nil, errors.New("the file holds NUL bytes, so it is binary or UTF-16; save it as UTF-8 text")
	case bytes.IndexByte(data, '\n') < 0 && bytes.IndexByte(bytes.TrimSpace(data), '\r') >= 0:
		// libuci would see one long line, and perhaps one long comment.
		return nil, errors.New("the file's lines end in CR alone; save it with LF or CR LF")
	}
	return parse(string(bytes.TrimPrefix(data, []byte("\xef\xbb\xbf")))), nil
}
