package config

import (
	"strings"

	"shinar/uci"
)

// A Flag is one option of babeld's command line, such as -g 33123.
type Flag struct {
	Letter byte
	Value  string
}

// Process is how the program runs when it is called as babeld.
type Process struct {
	Daemonise bool
	PidFile   string // empty for none
	LogFile   string // empty for standard error
}

// babeld's own files.
const (
	BabeldConf  = "/etc/babeld.conf"
	BabeldLog   = "/var/log/babeld.log" // once it has left the terminal
	babeldPid   = "/var/run/babeld.pid"
	babeldState = "/var/lib/babel-state"
)

// options take the place of the general section's, which have no effect.
func (p *Process) options() []option {
	return []option{
		flag("daemonise", &p.Daemonise),
		filePath("pid_file", func(path string) error { p.PidFile = path; return nil }),
		filePath("log_file", func(path string) error { p.LogFile = path; return nil }),
	}
}

// statement returns the words that a flag stands for, or nil.
func (f Flag) statement() []string {
	monitor := "local-port"
	if strings.HasPrefix(f.Value, "/") {
		monitor = "local-path"
	}
	if f.Letter == 't' && f.Value == "0" {
		return []string{"export-table", "main"} // as the kernel takes it
	}
	return map[byte][]string{
		'm': {"protocol-group", f.Value},
		'p': {"protocol-port", f.Value},
		'k': {"kernel-priority", f.Value},
		'A': {"allow-duplicates", f.Value},
		'S': {"state-file", f.Value},
		'd': {"debug", f.Value},
		'g': {monitor, f.Value},
		'G': {monitor + "-readwrite", f.Value},
		'M': {"smoothing-half-life", f.Value},
		't': {"export-table", f.Value},
		'T': {"import-table", f.Value},
		'L': {"log-file", f.Value},
		'I': {"pid-file", f.Value},
		'z': {"diversity", f.Value},
		'r': {"random-id", "true"},
		'l': {"link-detect", "true"},
		'D': {"daemonise", "true"},
		'u': {"keep-unfeasible", "true"},
	}[f.Letter]
}

func (l *loader) addFlags(flags []Flag) {
	for _, f := range flags {
		line := l.inputs.addWhole("-" + string(f.Letter))
		switch f.Letter {
		case 'C':
			for statement := range strings.Lines(f.Value) {
				l.addLine(statement, line)
			}
		case 'h':
			l.setValue(new(helloOption(&l.wirelessHello)), uci.Value{Text: f.Value, Line: line})
		case 'H':
			l.setValue(new(helloOption(&l.wiredHello)), uci.Value{Text: f.Value, Line: line})
		case 'w':
			l.underlayDefault("type", "wireless", line)
		case 's':
			l.underlayDefault("split_horizon", "false", line)
		default:
			if words := f.statement(); words != nil {
				l.addStatement(words[0], words[1:], line)
			}
		}
	}
}

// underlayDefault sets an option of every interface, unless a statement does.
func (l *loader) underlayDefault(name, value string, line int) {
	l.defaults = settings{{name, []uci.Value{{Text: value, Line: line}}}}.with(l.defaults...)
}

// oldOptions are the names that OpenWrt's package gave to babeld's flags before
// version 1.5, and translated for years after.
func (l *loader) oldOptions() []option {
	current := l.options()
	renamed := func(old, name string) option {
		o := find(current, name).legacy()
		o.Name, o.Default = old, ""
		return o
	}
	linkDefault := func(old, name, value string) option {
		return boolean(old, func(on bool) {
			if on {
				l.underlayDefault(name, value, 0)
			}
		}).legacy()
	}
	return []option{
		renamed("carrier_sense", "link_detect"),
		renamed("local_server", "local_port"),
		renamed("random_router_id", "random_id"),
		renamed("multicast_address", "protocol_group"),
		renamed("port", "protocol_port"),
		renamed("smoothing_half_time", "smoothing_half_life"),
		renamed("duplication_priority", "allow_duplicates"),
		linkDefault("assume_wireless", "type", "wireless"),
		linkDefault("no_split_horizon", "split_horizon", "false"),
		unused("wired_hello_interval", "set hello_interval in an interface section"),
	}
}
