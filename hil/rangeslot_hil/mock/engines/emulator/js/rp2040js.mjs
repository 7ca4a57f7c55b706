// The parts of rp2040js that are used. The first argument of the process names the folder that holds its modules.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';

const load = (name) => import(pathToFileURL(join(process.argv[2], name)).href);

export const { RP2040, USBCDC, GPIOPinState } = await load('index.js');
export const { SimulationClock } = await load('clock/simulation-clock.js');
