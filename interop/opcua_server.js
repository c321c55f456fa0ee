// A node-opcua server on loopback. Its one argument is JSON:
//   port, folder   where it listens, and keeps its certificates
//   loops          the name of each loop, with the seconds by which its device's clock is fast
//   step, zero     seconds between values, and the time at which every value is 0
//   capabilities   node-opcua's serverCapabilities
//   refused        tags whose history answers BadTimestampNotSupported
//   references     the most children of a node in one answer
//   publishing     the fewest seconds between a subscription's messages
//   queue          the size of every monitored item's queue
//   secure         whether it demands a trusted certificate
// Each PV and OP is the time since `zero`, so that a value which is held too long shows.
const path = require("node:path");
const ua = require("node-opcua");

const options = JSON.parse(process.argv[2]);

function addVariable(space, parent, name, tag) {
  const variable = space.getOwnNamespace().addVariable({
    componentOf: parent,
    browseName: tag,
    nodeId: `s=${name}.${tag}`,
    dataType: "Double",
    minimumSamplingInterval: 0,
  });
  space.installHistoricalDataNode(variable, { maxOnlineValues: 10000 });
  if ((options.refused ?? []).includes(`${name}.${tag}`)) {
    const statusCode = ua.StatusCodes.BadTimestampNotSupported;
    variable._historyRead = (...args) => args.at(-1)(null, new ua.HistoryReadResult({ statusCode }));
  }
  return variable;
}

function set(variable, value, seconds) {
  const variant = { dataType: ua.DataType.Double, value };
  variable.setValueFromSource(variant, ua.StatusCodes.Good, new Date(1000 * seconds));
}

function addLoop(space, name, fast) {
  const unit = space.getOwnNamespace().addObject({
    organizedBy: space.rootFolder.objects,
    browseName: name,
    nodeId: `s=${name}`,
  });
  const [op, pv, sp] = ["OP", "PV", "SP"].map((tag) => addVariable(space, unit, name, tag));
  set(sp, 50, Date.now() / 1000 + fast);
  return (now) => [op, pv].forEach((variable) => set(variable, now - options.zero, now + fast));
}

async function main() {
  if (options.publishing) ua.Subscription.minimumPublishingInterval = 1000 * options.publishing;
  const store = (name) =>
    new ua.OPCUACertificateManager({
      rootFolder: path.join(options.folder, name),
      automaticallyAcceptUnknownCertificate: false,
    });
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: options.port,
    serverCertificateManager: store("pki"),
    userCertificateManager: store("users"),
    securityModes: [ua.MessageSecurityMode[options.secure ? "SignAndEncrypt" : "None"]],
    securityPolicies: [ua.SecurityPolicy[options.secure ? "Basic256Sha256" : "None"]],
    serverCapabilities: options.capabilities,
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const loops = Object.entries(options.loops).map(([name, fast]) => addLoop(space, name, fast));
  const scan = () => loops.forEach((update) => update(Date.now() / 1000));
  scan();
  setInterval(scan, 1000 * options.step);
  server.on("request", (request) => {
    console.log(request.schema.name);
    if (request instanceof ua.BrowseRequest && options.references) {
      request.requestedMaxReferencesPerNode = options.references;
    }
    if (request instanceof ua.CreateMonitoredItemsRequest && options.queue) {
      for (const item of request.itemsToCreate) item.requestedParameters.queueSize = options.queue;
    }
  });
  await server.start();
  console.log("ready");
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
