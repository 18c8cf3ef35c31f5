package trace

// A Filed is a message that an archive has been given.
type Filed struct {
	record  Record
	call    string
	archive *Archive
	key     Key
}

// Size returns the bytes that it holds.
func (f Filed) Size() int { return f.record.cost() }

// Record returns the message, masked.
func (f Filed) Record() Record { return f.record.Masked() }

// Call returns the id of its call, or "". A call that it has started claims it only a moment later.
func (f Filed) Call() string {
	if f.key == (Key{}) {
		return f.call
	}
	f.archive.mu.Lock()
	defer f.archive.mu.Unlock()
	if l := f.archive.claims[f.key]; l != nil && l.call.takes(f.record.Time) {
		return l.call.id
	}
	return ""
}
