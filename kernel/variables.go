package kernel

import "slices"

// A Halt names, for each family, the kernel variable that keeps the packets which
// arrive on a link from being forwarded. Its zero value says that both are forwarded.
type Halt struct{ IPv4, IPv6 string }

// SetEdges names, by index, the links other than those of SetInterfaces that announced
// routes lead to. They get forwarding turned on.
func (k *Kernel) SetEdges(indexes []int) {
	if !slices.Equal(indexes, k.edgeLinks) {
		k.edgeLinks = slices.Clone(indexes)
		k.applySysctls()
	}
}

func (k *Kernel) applySysctls() {
	if !k.config.SkipSetup {
		k.sysctls.Apply(k.namesOf(k.meshLinks))
		k.sysctls.Forward(k.namesOf(k.meshLinks, k.edgeLinks))
	}
	k.readHalts()
}

// repairSysctls follows a change of the kernel's variables, by anyone.
func (k *Kernel) repairSysctls() {
	k.sysctlsChanged = false
	k.sysctls.Repair(k.applySysctls)
}

func (k *Kernel) namesOf(indexes ...[]int) (names []string) {
	for _, index := range slices.Concat(indexes...) {
		if l := k.links[index]; l != nil {
			names = append(names, l.Name)
		}
	}
	return names
}

func (k *Kernel) readHalts() {
	for _, index := range k.meshLinks {
		l := k.links[index]
		if l == nil {
			continue
		}
		halt := Halt{k.sysctls.Halt(true, l.Name), k.sysctls.Halt(false, l.Name)}
		if halt != l.Halt {
			l.Halt, k.linksChanged = halt, true
		}
	}
}

// wrongSysctls returns the variables that need another value, and are not ours to set.
func (k *Kernel) wrongSysctls() map[string]string {
	wrong := k.sysctls.Stuck()
	for _, name := range k.namesOf(k.meshLinks, k.edgeLinks) {
		wrong[k.sysctls.Halt(true, name)], wrong[k.sysctls.Halt(false, name)] = "1", "1"
	}
	delete(wrong, "")
	return wrong
}
