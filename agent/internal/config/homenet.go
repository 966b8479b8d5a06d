package config

// Homenet is the section that turns on HNCP (RFC 7788).
type Homenet struct {
	Enabled bool
}

func (h *Homenet) options() []option {
	return []option{
		ignoreOption(),
		flag("enabled", &h.Enabled),
	}
}
