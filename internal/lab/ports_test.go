package lab

import "testing"

// Starting the turns again is what another process does.
func TestPortsThatAreGivenOutAreClaimedBeforeTheyAreBound(t *testing.T) {
	blocksBefore, rangesBefore := blocksTaken.Load(), rangesTaken.Load()
	var first, second Lab
	defer first.Close()
	defer second.Close()
	port := FreePort()
	first.claimPorts()
	blocksTaken.Store(blocksBefore)
	rangesTaken.Store(rangesBefore)
	if second.claimPorts(); FreePort() == port || second.Ports == first.Ports {
		t.Errorf("%s or %s has been given twice", port, first.Ports)
	}
}
