package cluster

import (
	"fmt"
	"testing"
)

func TestA33rdNodeJoinsOnlyInPlaceOfADeadOne(t *testing.T) {
	var r roster
	for n := range 33 {
		if _, err := r.join(Identity{Name: fmt.Sprint("n", n)}); (err == nil) != (n < 32) {
			t.Fatalf("node %d got %v", n+1, err)
		}
	}
	dead := r.Members[7]
	dead.bury()
	if m, err := r.join(Identity{Name: "next"}); err != nil || m.Slot != dead.Slot {
		t.Errorf("got %+v, %v", m, err)
	}
}

func TestOnlySoManyRecordsWait(t *testing.T) {
	o, err := newOutbox(&Config{})
	if err != nil {
		t.Fatal(err)
	}
	for range 1_000_001 {
		o.Add("id")
	}
	if waiting, lost := o.Counts(); waiting != 1_000_000 || lost != 1 {
		t.Errorf("%d wait, and %d are lost", waiting, lost)
	}
}
