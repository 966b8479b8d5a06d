package config

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"shinar/uci"
)

// DefaultPath is the file that is read when none is named.
const DefaultPath = "/etc/config/shinar"

// Sources says where a configuration comes from. What is read later overrides
// what was read earlier, except that filters apply in the order read.
type Sources struct {
	// AsBabeld means that the program is called as babeld. It then has babeld's
	// state file, and heeds the options of a [Process].
	AsBabeld bool
	Flags    []Flag   // babeld's, which are read first
	Files    []string // each in UCI or in the syntax of babeld.conf
}

// Load reads the sources. The Config is nil if any diagnostic is an error.
func (s Sources) Load() (*Config, Diagnostics) {
	l := newLoader(s.AsBabeld)
	l.addFlags(s.Flags)
	for _, path := range s.Files {
		l.addFile(path)
	}
	return l.finish()
}

// Load reads some files, in order.
func Load(paths ...string) (*Config, Diagnostics) {
	return Sources{Files: paths}.Load()
}

// Parse is like Load for a file's text. The name appears in diagnostics.
func Parse(name, text string) (*Config, Diagnostics) {
	l := newLoader(false)
	l.addText(name, []byte(text))
	return l.finish()
}

func (l *loader) addFile(path string) {
	text, err := readFile(path)
	if err != nil {
		l.errorf(l.inputs.addWhole(path), "%v", cause(err))
		return
	}
	if info, err := os.Stat(path); err == nil && info.Mode().Type() == fs.ModeNamedPipe {
		l.Pipe = path
	}
	l.addText(path, text)
}

// readFile reads enough of a file to tell that it is too large.
func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, uci.MaxSize+1))
}

// cause leaves out the path, which a diagnostic has already.
func cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

func (l *loader) addText(name string, data []byte) {
	file, err := uci.Read(bytes.NewReader(data)) // it refuses what is not text, in either syntax
	if err != nil {
		l.errorf(l.inputs.addWhole(name), "%v", err)
		return
	}
	text := strings.TrimPrefix(string(data), "\ufeff")
	if line := frrLine(text); line > 0 {
		l.errorf(l.inputs.add(name, text, babeldSyntax)+line-1,
			"this is a file of FRR's or Quagga's daemon, which is also called babeld; shinar reads that of the standalone babeld")
		return
	}
	if isBabeldConf(text) {
		l.addStatements(text, l.inputs.add(name, text, babeldSyntax))
		return
	}
	// OpenWrt's init script gives babeld conf_file, then conf_dir, then the UCI file.
	remarks := l.include(file, filepath.Dir(name))
	first := l.inputs.add(name, text, uciSyntax)
	for _, r := range remarks {
		l.warnf(first-1+r.Line, "%s", r.Text)
	}
	renumber(file, first)
	l.addSections(file)
	if filepath.Base(name) == "babeld" || len(l.IncludeDirs) > 0 {
		l.compareSections(file)
	}
}

// frrLine returns the number of the line that starts Babel in FRR's syntax, or 0.
func frrLine(text string) int {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if strings.TrimRight(line, blanks) == "router babel" {
			return number
		}
	}
	return 0
}

// isBabeldConf lets the first statement that belongs to one syntax decide. If
// there is none, a misspelt one does.
func isBabeldConf(text string) bool {
	keywords, misspelt := statementKeywords(), ""
	for line := range strings.Lines(text) {
		word, _ := bareWord(strings.TrimLeft(line, blanks))
		switch {
		case slices.Contains([]string{"config", "package", "option", "list", "c", "p"}, word):
			return false
		case slices.Contains(keywords, hyphenated(word)):
			return true
		case misspelt == "":
			misspelt = word
		}
	}
	return Closest(misspelt, keywords) != ""
}

// include reads the files that conf_file and conf_dir name, and returns warnings
// about those options. Neither has a default, unlike in babeld's init script: a
// file that an earlier babeld left behind must not come back to life.
func (l *loader) include(file *uci.File, dir string) (warnings []uci.Value) {
	for _, name := range []string{"conf_file", "conf_dir"} {
		v, given := generalValue(file, name)
		if !given {
			continue
		}
		path := strings.Trim(strings.TrimSpace(v.Text), `"`)
		if !filepath.IsAbs(path) {
			path = filepath.Join(dir, path)
		}
		warn := func(why string) {
			warnings = append(warnings, uci.Value{Text: name + " has no effect: " + why, Line: v.Line})
		}
		if l.including {
			warn("this file is itself read through conf_file or conf_dir")
			continue
		}
		l.including = true
		if !l.includePath(filepath.Clean(path), name == "conf_dir") {
			warn("there is no " + quote(path))
		}
		l.including = false
	}
	return warnings
}

// includePath reads a file, or the *.conf of a directory, and reports whether
// the path exists.
func (l *loader) includePath(path string, isDir bool) bool {
	dir := path
	if !isDir {
		dir = filepath.Dir(path)
	}
	l.IncludeDirs = append(l.IncludeDirs, dir)
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return false
	}
	if !isDir {
		l.includeFile(path)
		return true
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		l.errorf(l.inputs.addWhole(dir), "%v", cause(err))
	}
	for _, entry := range entries {
		name := filepath.Join(dir, entry.Name())
		info, err := os.Stat(name)
		isFile := err == nil && info.Mode().IsRegular()
		if isFile && strings.HasSuffix(name, ".conf") && !strings.HasPrefix(entry.Name(), ".") {
			l.includeFile(name)
		}
	}
	return true
}

func (l *loader) includeFile(path string) {
	info, err := os.Lstat(path)
	if err == nil && info.Mode().Type() == fs.ModeNamedPipe {
		l.errorf(l.inputs.addWhole(path), "it is a pipe, which cannot be read again on reload")
		return
	}
	if err == nil && info.Mode().Type() == fs.ModeSymlink {
		if target, err := filepath.EvalSymlinks(path); err == nil {
			l.IncludeDirs = append(l.IncludeDirs, filepath.Dir(target))
		}
	}
	l.addFile(path)
}

// generalValue returns the last value that the general sections give an option.
func generalValue(file *uci.File, name string) (v uci.Value, given bool) {
	for _, s := range file.Sections {
		if o := lookup(s, name); o != nil && s.Type == "general" {
			v = o.Values[0]
		}
	}
	return v, strings.TrimSpace(v.Text) != ""
}
