package fib

// A pool numbers the distinct values that records refer to. Number 0 is the zero
// value. Instead of counting references, its owner collects it now and then.
type pool[ID ~uint32, V comparable] struct {
	values []V
	ids    map[V]ID
	free   []ID
	recent ID
	added  int // since the last collection
}

func newPool[ID ~uint32, V comparable]() pool[ID, V] {
	var zero V
	return pool[ID, V]{values: []V{zero}, ids: map[V]ID{zero: 0}}
}

func (p *pool[ID, V]) intern(v V) ID {
	if p.values[p.recent] == v {
		return p.recent
	}
	id, ok := p.ids[v]
	if !ok {
		if n := len(p.free); n > 0 {
			id, p.free = p.free[n-1], p.free[:n-1]
			p.values[id] = v
		} else {
			id = ID(len(p.values))
			p.values = append(p.values, v)
		}
		p.ids[v] = id
		p.added++
	}
	p.recent = id
	return id
}

// keep frees every value that is not marked in used.
func (p *pool[ID, V]) keep(used []bool) {
	for v, id := range p.ids {
		if id != 0 && !used[id] {
			delete(p.ids, v)
			p.free = append(p.free, id)
		}
	}
	p.recent, p.added = 0, 0
}

// collect frees unused hops and sources, once enough have been added to pay for
// looking at every record. Nothing may be pending.
func (t *Table) collect() {
	if t.hops.added+t.sources.added < 64+4*len(t.records.leaves) {
		return
	}
	hops, sources := make([]bool, len(t.hops.values)), make([]bool, len(t.sources.values))
	hops[t.throw], sources[t.unspecified] = true, true
	for r := range t.records.all {
		hops[r.hop], sources[r.source] = true, true
	}
	for source := range t.tables {
		sources[source] = true
	}
	t.hops.keep(hops)
	t.sources.keep(sources)
}
