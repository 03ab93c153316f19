import { runCampaign } from './campaign.ts';
import { ON_POSTGRES } from './faults.ts';
import { startShared } from './town.ts';

runCampaign(startShared, ON_POSTGRES);
