package lab

import (
	"errors"
	"testing"
)

// Starting the turns again is what another process does.
func TestPortsThatAreGivenOutAreClaimedBeforeTheyAreBound(t *testing.T) {
	blocksBefore, rangesBefore := blocksTaken.Load(), rangesTaken.Load()
	var first, second Lab
	defer first.Close()
	defer second.Close()
	port := FreePort()
	err := first.claimPorts()
	blocksTaken.Store(blocksBefore)
	rangesTaken.Store(rangesBefore)
	if err = errors.Join(err, second.claimPorts()); err != nil {
		t.Fatal(err)
	}
	if FreePort() == port || second.Ports == first.Ports {
		t.Errorf("%s or %s has been given twice", port, first.Ports)
	}
}
