// Prints where ns-3's own reader of ns-2 files puts each node, four times a second.
// Usage: ns3_movement FILE NODES SECONDS. Each line is milliseconds, node, x and y.
#include <ns3/core-module.h>
#include <ns3/mobility-module.h>
#include <ns3/network-module.h>

#include <cstdio>
#include <string>

using namespace ns3;

static void PrintPlaces(NodeContainer nodes, int milliseconds) {
    for (uint32_t node = 0; node < nodes.GetN(); node++) {
        Vector place = nodes.Get(node)->GetObject<MobilityModel>()->GetPosition();
        std::printf("%d %u %.6f %.6f\n", milliseconds, node, place.x, place.y);
    }
}

int main(int, char **words) {
    NodeContainer nodes;
    nodes.Create(std::stoi(words[2]));
    Ns2MobilityHelper(words[1]).Install();
    for (int milliseconds = 0; milliseconds <= 1000 * std::stoi(words[3]); milliseconds += 250) {
        Simulator::Schedule(MilliSeconds(milliseconds), &PrintPlaces, nodes, milliseconds);
    }
    Simulator::Run();
    Simulator::Destroy();
}
